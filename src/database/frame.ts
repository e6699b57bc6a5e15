import { withDeadline } from '../base/deadlines.js';
import { ReplicatedDatabaseError } from '../base/errors.js';
import type { HeldConnection } from '../execution/held/held-connection.js';

/** One `transaction` or `withConnection` in progress. Calls made inside it use its connection. */
export interface TransactionFrame {
  /** The database that it belongs to. */
  readonly owner: object;
  readonly held: HeldConnection;
  readonly parent: TransactionFrame | undefined;
  /** It, or a frame around it, is a `transaction`, which ends by returning and not by SQL. */
  readonly managed: boolean;
  state: 'open' | 'ending' | 'done' | 'rolled-back';
  /** While a nested transaction runs, or this one ends, other calls wait for this: they must not be undone with it. */
  busy: Promise<void> | undefined;
}

/** A frame that ended well passes work that it left behind to the one around it. */
export function liveFrame(innermost: TransactionFrame | undefined): TransactionFrame | undefined {
  let frame = innermost;
  while (frame?.state === 'done') frame = frame.parent;
  if (frame?.state !== 'rolled-back') return frame;
  const message = 'This call was made from inside a transaction that has been rolled back, so it did not run';
  throw new ReplicatedDatabaseError('TRANSACTION_LOST', message);
}

export function isWithin(frame: TransactionFrame | undefined, outer: TransactionFrame): boolean {
  return frame !== undefined && (frame === outer || isWithin(frame.parent, outer));
}

/** Calls `use` with the frame to join, at once or as soon as that is free. */
export function whenFree<T>(
  innermost: TransactionFrame | undefined,
  use: (frame: TransactionFrame | undefined) => Promise<T>,
): Promise<T> {
  const frame = liveFrame(innermost);
  if (!frame?.busy) return use(frame);
  const { acquireTimeoutMs } = frame.held.node.settings.limits;
  const giveUp = (): never => {
    const message = `A nested transaction kept this call from their connection for ${acquireTimeoutMs} ms (pool.acquireTimeoutMs)`;
    throw new ReplicatedDatabaseError('POOL_TIMEOUT', message);
  };
  return withDeadline(frame.busy, acquireTimeoutMs, giveUp).then(() => whenFree(innermost, use));
}

/** Marks the frame busy, until the returned function is called. */
export function occupy(frame: TransactionFrame): () => void {
  let free!: () => void;
  frame.busy = new Promise((resolve) => {
    free = resolve;
  });
  return (): void => {
    frame.busy = undefined;
    free();
  };
}
