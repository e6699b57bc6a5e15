import type { FailureKind } from '../engines/failure-kind.js';

/**
 * Beyond what a connection reports:
 * - `silent`: we took the statement off a node that stopped answering.
 * - `unfit`: the connection turned out to lead to another server or role than the node was picked for.
 */
export type AttemptFailure = FailureKind | 'silent' | 'unfit';

export interface FailedAttempt {
  readonly kind: AttemptFailure;
  /** The statement may have reached the server. */
  readonly sent: boolean;
  readonly write: boolean;
  readonly onPrimary: boolean;
  /** A refusal leaves nothing of it behind: one statement, and no procedure. */
  readonly atomic: boolean;
  /** Only a primary may run it. */
  readonly needsPrimary: boolean;
}

/**
 * - `again`: pick a node anew.
 * - `on-primary`: it is not the read that it seemed.
 * - `find-primary`: ask where the primary is now, then try again.
 */
export type RetryAction = 'fail' | 'outcome-unknown' | 'again' | 'on-primary' | 'find-primary';

export function chooseRetryAction({ kind, sent, write, onPrimary, atomic, needsPrimary }: FailedAttempt): RetryAction {
  switch (kind) {
    case 'lost':
    case 'dropped':
    case 'silent':
    case 'unfit':
      return write && sent ? 'outcome-unknown' : 'again';
    case 'unavailable':
      return 'again';
    case 'unreplicated':
      return 'outcome-unknown';
    case 'refused':
    case 'busy':
      return needsPrimary ? 'fail' : 'again';
    case 'conflict':
      return onPrimary ? 'fail' : 'again';
    case 'read-only':
      if (onPrimary) return atomic ? 'find-primary' : 'fail';
      return 'on-primary';
    case 'needs-primary':
      return onPrimary ? 'fail' : 'on-primary';
    case 'statement':
      return 'fail';
  }
}
