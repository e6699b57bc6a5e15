import type { Node } from '../cluster/node/node.js';
import { type AttemptFailure, isDeath } from '../routing/retry-rule.js';

/**
 * - `passed-over`: nothing speaks against the node, but another may suit this call better.
 * - `failed`: its connection failed; it is tried again only as a last resort.
 * - `ruled-out`: its server has refused the call, and would again.
 */
export type TriedAs = 'passed-over' | 'failed' | 'ruled-out';

export interface Failure {
  readonly node: Node;
  readonly kind: AttemptFailure;
  readonly error: Error;
  /** The statement reached a server that was alive. What was sent to one already dead costs nothing. */
  readonly charged: boolean;
  /** How long it had been running. */
  readonly ranMs: number;
}

/** What the earlier attempts of a call have met. Immutable. */
export interface RetryHistory {
  readonly failures: readonly Failure[];
  readonly last: Failure;
  readonly tried: ReadonlyMap<Node, TriedAs>;
  /** Counted against `failover.readRetries`. */
  readonly charges: number;
  readonly lastError: Error;
  /** The error is the server's word on this login or statement, and passes through if no node does better. */
  readonly passThrough: boolean;
}

const SERVERS_WORD: readonly AttemptFailure[] = ['refused', 'busy', 'conflict', 'damaged'];
const PASSING: readonly AttemptFailure[] = [
  'no-room',
  'missing',
  'behind',
  'unfit',
  'unanswered',
  'read-only',
  'needs-primary',
];

export function afterFailure(history: RetryHistory | undefined, failure: Failure): RetryHistory {
  const { node, kind, error, charged } = failure;
  const passThrough = SERVERS_WORD.includes(kind);
  const triedAs = PASSING.includes(kind) ? 'passed-over' : passThrough ? 'ruled-out' : 'failed';
  return {
    failures: [...(history?.failures ?? []), failure],
    last: failure,
    tried: new Map(history?.tried).set(node, triedAs),
    charges: (history?.charges ?? 0) + Number(charged),
    lastError: error,
    passThrough,
  };
}

/** The attempts under which a live connection died. */
export function deathsIn({ failures }: RetryHistory): Failure[] {
  return failures.filter(({ kind, charged }) => charged && isDeath(kind));
}
