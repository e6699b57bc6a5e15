import type { FailureKind } from '../engines/failure-kind.js';

/** A read under which this many connections have died is taken for the cause, and kept from further servers. */
const MAX_DEATHS = 2;

/**
 * Beyond what a connection reports:
 * - `silent`: we took the statement off a node that stopped answering.
 * - `unanswered`: its connection stayed silent, and the server says that it is not running it.
 * - `no-room`: the node had no connection for it.
 * - `behind`: the connection's server did not have the caller's writes, so its answer was not used.
 * - `unfit`: the connection turned out to lead to another server or role than the node was picked for.
 */
export type AttemptFailure = FailureKind | 'silent' | 'unanswered' | 'no-room' | 'behind' | 'unfit';

export interface FailedAttempt {
  readonly kind: AttemptFailure;
  /** The statement may have reached the server. */
  readonly sent: boolean;
  /** It is not known to be safe to repeat. */
  readonly write: boolean;
  readonly onPrimary: boolean;
  /** A refusal leaves nothing of it behind: one statement, and no procedure. */
  readonly atomic: boolean;
  /** Only a primary may run it. */
  readonly needsPrimary: boolean;
  /** Sending it again would pass `failover.readRetries`. */
  readonly overBudget: boolean;
  /** How many connections have died under it, this one included. */
  readonly deaths: number;
}

/**
 * - `again`: pick a node anew.
 * - `on-current-node`: on one that has all that the primary has now.
 * - `on-primary`: it is not the read that it seemed.
 * - `find-primary`: ask where the primary is now, then try again.
 */
export type RetryAction = 'fail' | 'outcome-unknown' | 'again' | 'on-current-node' | 'on-primary' | 'find-primary';

export function chooseRetryAction(attempt: FailedAttempt): RetryAction {
  const { kind, sent, write, onPrimary, overBudget } = attempt;
  switch (kind) {
    case 'lost':
    case 'dropped':
    case 'silent':
    case 'unanswered':
    case 'no-room':
    case 'behind':
    case 'unfit':
      if (write && sent) return 'outcome-unknown';
      return overBudget || attempt.deaths >= MAX_DEATHS ? 'fail' : 'again';
    case 'unavailable':
      return write && sent && !attempt.atomic ? 'fail' : 'again';
    case 'unreplicated':
      return write ? 'outcome-unknown' : 'fail';
    case 'refused':
    case 'busy':
      return attempt.needsPrimary ? 'fail' : 'again';
    case 'conflict':
    case 'damaged':
      return onPrimary || overBudget ? 'fail' : 'again';
    case 'missing':
      return onPrimary || overBudget ? 'fail' : 'on-current-node';
    case 'read-only':
      if (onPrimary) return attempt.atomic ? 'find-primary' : 'fail';
      return 'on-primary';
    case 'needs-primary':
      return onPrimary ? 'fail' : 'on-primary';
    case 'statement':
      return 'fail';
  }
}

export function isDeath(kind: AttemptFailure): boolean {
  return kind === 'lost' || kind === 'dropped';
}
