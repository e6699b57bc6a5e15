import { AsyncResource } from 'node:async_hooks';
import { startAwakeTimer } from '../base/deadlines.js';
import { ReplicatedDatabaseError } from '../base/errors.js';
import type { HeldConnection } from '../execution/held/held-connection.js';
import type { SessionHost, SessionState } from '../session/session-state.js';

/** One `transaction` or `withConnection` in progress. Calls made inside it use its connection. */
export interface TransactionFrame {
  /** The database that it belongs to. */
  readonly owner: { readonly sessionHost: SessionHost };
  readonly held: HeldConnection;
  readonly parent: TransactionFrame | undefined;
  readonly depth: number;
  /** Of the outermost transaction. */
  readonly attempt: number;
  /** The session in which it was opened. */
  readonly session: SessionState | undefined;
  /** It, or a frame around it, is a `transaction`, which ends by returning and not by SQL. */
  readonly managed: boolean;
  state: 'open' | 'ending' | 'done' | 'rolled-back';
  /** While a nested transaction runs, or this one ends, other calls wait for this: they must not be undone with it. */
  busy: Promise<void> | undefined;
  /** Those calls, in order. */
  readonly waiting: Waiter[];
  cancelTimer: (() => void) | undefined;
}

interface Waiter {
  readonly resume: () => void;
  readonly reject: (error: Error) => void;
}

/** A frame that ended well passes work that it left behind to the one around it. */
export function liveFrame(innermost: TransactionFrame | undefined): TransactionFrame | undefined {
  let frame = innermost;
  while (frame?.state === 'done') frame = frame.parent;
  if (frame?.state !== 'rolled-back') return frame;
  const message = 'This call was made from inside a transaction that has been rolled back, so it did not run';
  throw new ReplicatedDatabaseError('TRANSACTION_LOST', message);
}

/** No call can join it any more. */
export function hasEnded(innermost: TransactionFrame | undefined): boolean {
  let frame = innermost;
  while (frame?.state === 'done') frame = frame.parent;
  return innermost !== undefined && (frame === undefined || frame.state === 'rolled-back');
}

export function mayWriteTo(frame: TransactionFrame, host: SessionHost): boolean {
  const { owner, held } = frame;
  return owner.sessionHost === host && !hasEnded(frame) && held.inTransaction && !held.connection.readOnly;
}

export function isWithin(frame: TransactionFrame | undefined, outer: TransactionFrame): boolean {
  let inner = frame;
  while (inner && inner.depth > outer.depth) inner = inner.parent;
  return inner === outer;
}

/** Calls `use` with the frame to join, at once or as soon as that is free. */
export function whenFree<T>(
  innermost: TransactionFrame | undefined,
  use: (frame: TransactionFrame | undefined) => Promise<T>,
): Promise<T> {
  const frame = liveFrame(innermost);
  if (!frame?.busy) return use(frame);
  return new Promise((resolve, reject) => {
    const resume = (): void => {
      try {
        resolve(whenFree(innermost, use));
      } catch (error) {
        reject(error);
      }
    };
    frame.waiting.push({ resume: AsyncResource.bind(resume), reject });
    limitWait(frame);
  });
}

/** The limit is for one nested transaction: a long line that moves is no fault. */
function limitWait(frame: TransactionFrame): void {
  const { waiting } = frame;
  const count = waiting.length;
  if (frame.cancelTimer || count === 0) return;
  const { acquireTimeoutMs } = frame.held.node.settings.limits;
  frame.cancelTimer = startAwakeTimer(acquireTimeoutMs, () => {
    const message = `A nested transaction kept this call from their connection for ${acquireTimeoutMs} ms (pool.acquireTimeoutMs)`;
    frame.cancelTimer = undefined;
    for (const { reject } of waiting.splice(0, count)) reject(new ReplicatedDatabaseError('POOL_TIMEOUT', message));
    limitWait(frame);
  });
}

/** Marks the frame busy, until the returned function is called. */
export function occupy(frame: TransactionFrame): () => void {
  let free!: () => void;
  frame.busy = new Promise((resolve) => {
    free = resolve;
  });
  return (): void => {
    frame.cancelTimer?.();
    frame.busy = frame.cancelTimer = undefined;
    free();
    // Only as many as can go on: waking them all would make a line of nested transactions quadratic.
    while (!frame.busy && frame.waiting.length > 0) frame.waiting.shift()?.resume();
    limitWait(frame);
  };
}
