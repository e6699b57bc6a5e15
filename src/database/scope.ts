import { READ_POOL, WRITE_POOL } from '../routing/pool-names.js';
import type { ReadPreference } from '../routing/route.js';
import type { SessionState } from '../session/session-state.js';
import type { ReplicaOptions } from './api.js';
import { hasEnded, type TransactionFrame } from './frame.js';

/** What the enclosing `withPrimary`, `withReplica`, `session` and `transaction` calls say. Immutable. */
export interface Scope {
  readonly preference: ReadPreference | undefined;
  readonly key: string | undefined;
  readonly preventWrites: boolean;
  readonly session: SessionState | undefined;
  readonly frame: TransactionFrame | undefined;
  /** What was entered after that session or frame had ended, and so is not its caller's. */
  readonly sinceEnd?: (Scope & { readonly shard?: string }) | undefined;
}

export const NO_SCOPE: Scope = {
  preference: undefined,
  key: undefined,
  preventWrites: false,
  session: undefined,
  frame: undefined,
};

const WITH_PRIMARY: ReadPreference = { pool: WRITE_POOL, reason: 'withPrimary' };

/** The caller who made this scope has left its session, transaction or connection. */
export function isLeftOver({ session, frame }: Scope): boolean {
  return session?.ended === true || hasEnded(frame);
}

/** Applies `change`, and keeps it apart from what is left over. */
export function narrowScope(outer: Scope, change: (scope: Scope) => Scope): Scope {
  if (!outer.sinceEnd && !isLeftOver(outer)) return change(outer);
  return { ...change(outer), sinceEnd: change(outer.sinceEnd ?? NO_SCOPE) };
}

/** What a new session keeps of a scope that is left over: what belongs to a caller who is still there. */
export function withoutLeftOvers({ session, frame, sinceEnd = NO_SCOPE }: Scope): Scope {
  const isOwn = frame !== undefined && !hasEnded(frame) && frame.session === session;
  return { ...sinceEnd, frame: isOwn ? frame : undefined };
}

export function primaryScope(outer: Scope): Scope {
  return { ...outer, preference: WITH_PRIMARY, preventWrites: false };
}

export function replicaScope(outer: Scope, { group, key, preventWrites }: ReplicaOptions): Scope {
  const keepsPreference = outer.preference === WITH_PRIMARY || (outer.preference && group === undefined);
  return {
    ...outer,
    preference: keepsPreference ? outer.preference : { pool: group ?? READ_POOL, reason: 'withReplica' },
    key: toKey(key) ?? outer.key,
    preventWrites: preventWrites ?? outer.preventWrites,
  };
}

export function sessionScope(outer: Scope, session: SessionState, key: string | number | undefined): Scope {
  return { ...outer, session, key: toKey(key) ?? outer.key, sinceEnd: undefined };
}

/** An enclosing `withPrimary` wins over the call's own `use`. */
export function preferenceOf({ preference }: Scope, use: string | undefined): ReadPreference | undefined {
  if (use === undefined || preference === WITH_PRIMARY) return preference;
  if (use === 'replica') return preference ?? { pool: READ_POOL, reason: 'use: replica' };
  return { pool: use === 'primary' ? WRITE_POOL : use, reason: `use: ${use}` };
}

export function toKey(key: string | number | null | undefined): string | undefined {
  return key === undefined || key === null ? undefined : String(key);
}
