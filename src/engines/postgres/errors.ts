import type { FailureKind } from '../failure-kind.js';

const RECOVERY_CONFLICTS = new Set(['40001', '40P01', '57P04']);
/** Terminated by an administrator, or for idling inside or outside a transaction, or for too long a transaction. */
const DROPPED = new Set(['57P01', '57P05', '25P03', '25P04']);
/** A standby's answers to unlogged tables and SERIALIZABLE, and to the functions of a primary. */
const NEEDS_PRIMARY = new Set(['0A000', '55000']);
/** No such table, column, function, type or schema. */
const MISSING = new Set(['42P01', '42703', '42883', '42704', '3F000']);
/** A view that has no contents yet, and a value that an enum does not have yet. Their SQLSTATEs mean much else. */
const MISSING_ROUTINES = new Set(['ExecOpenScanRelation', 'enum_in']);
/** A missing or unreadable file, a full disk, a corrupt table or index. */
const DAMAGED = /^(58|53100|XX00[12])/;

/** The SQLSTATE, if the server sent this error. */
export function sqlState(error: Error | undefined): string | undefined {
  return error && 'severity' in error ? (error as NodeJS.ErrnoException).code : undefined;
}

/** pg's own `query_timeout`, which leaves the statement running. */
export function isDriverTimeout(error: Error): boolean {
  return error.message === 'Query read timeout';
}

export function diagnose(error: Error, dead: boolean): FailureKind {
  const state = sqlState(error) ?? '';
  if (RECOVERY_CONFLICTS.has(state)) return 'conflict';
  if (dead) return DROPPED.has(state) ? 'dropped' : 'lost';
  if (state === '25006') return 'read-only';
  const { routine = '' } = error as { routine?: string };
  if (MISSING.has(state) || MISSING_ROUTINES.has(routine)) return 'missing';
  if (DAMAGED.test(state)) return 'damaged';
  return NEEDS_PRIMARY.has(state) && routine !== 'RevalidateCachedQuery' ? 'needs-primary' : 'statement';
}
