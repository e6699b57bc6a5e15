import { READ_POOL, WRITE_POOL } from '../routing/pool-names.js';
import type { ReadPreference } from '../routing/route.js';
import type { SessionState } from '../session/session-state.js';
import type { ReplicaOptions } from './api.js';
import type { TransactionFrame } from './frame.js';

/** What the enclosing `withPrimary`, `withReplica`, `session` and `transaction` calls say. Immutable. */
export interface Scope {
  readonly preference: ReadPreference | undefined;
  readonly key: string | undefined;
  readonly preventWrites: boolean;
  readonly session: SessionState | undefined;
  readonly frame: TransactionFrame | undefined;
}

export const NO_SCOPE: Scope = {
  preference: undefined,
  key: undefined,
  preventWrites: false,
  session: undefined,
  frame: undefined,
};

const WITH_PRIMARY: ReadPreference = { pool: WRITE_POOL, reason: 'withPrimary' };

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
  return { ...outer, session, key: toKey(key) ?? outer.key };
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
