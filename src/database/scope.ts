import type { Wish } from '../routing/route.js';
import type { SessionState } from '../session/session-state.js';
import { READ_POOL, WRITE_POOL } from '../topology/node-settings.js';
import type { ReplicaOptions } from './api.js';
import type { Frame } from './frame.js';

/** What the enclosing `withPrimary`, `withReplica`, `session` and `transaction` calls say. Immutable. */
export interface Scope {
  readonly wish: Wish | undefined;
  readonly key: string | undefined;
  readonly preventWrites: boolean;
  readonly session: SessionState | undefined;
  readonly frame: Frame | undefined;
}

export const NO_SCOPE: Scope = {
  wish: undefined,
  key: undefined,
  preventWrites: false,
  session: undefined,
  frame: undefined,
};

const WITH_PRIMARY: Wish = { pool: WRITE_POOL, reason: 'withPrimary' };

export function primaryScope(outer: Scope): Scope {
  return { ...outer, wish: WITH_PRIMARY, preventWrites: false };
}

export function replicaScope(outer: Scope, { group, key, preventWrites }: ReplicaOptions): Scope {
  const keepsWish = outer.wish === WITH_PRIMARY || (outer.wish && group === undefined);
  return {
    ...outer,
    wish: keepsWish ? outer.wish : { pool: group ?? READ_POOL, reason: 'withReplica' },
    key: toKey(key) ?? outer.key,
    preventWrites: preventWrites ?? outer.preventWrites,
  };
}

export function sessionScope(outer: Scope, session: SessionState, key: string | number | undefined): Scope {
  return { ...outer, session, key: toKey(key) ?? outer.key };
}

/** An enclosing `withPrimary` wins over the call's own `use`. */
export function wishOf({ wish }: Scope, use: string | undefined): Wish | undefined {
  if (use === undefined || wish === WITH_PRIMARY) return wish;
  if (use === 'replica') return wish ?? { pool: READ_POOL, reason: 'use: replica' };
  return { pool: use === 'primary' ? WRITE_POOL : use, reason: `use: ${use}` };
}

export function toKey(key: string | number | null | undefined): string | undefined {
  return key === undefined || key === null ? undefined : String(key);
}
