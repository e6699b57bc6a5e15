import type { ScopeSlot } from '../../base/async-context.js';
import type { Settings } from '../../config/settings.js';
import { invalidArgument } from '../../database/arguments.js';
import { coreOf } from '../../database/core-registry.js';
import type { Scope } from '../../database/scope.js';
import { type ShardSet, shardSetOf } from '../../database/shards/shard-set.js';
import { WRITE_POOL } from '../../routing/pool-names.js';
import type { SessionHost } from '../../session/session-state.js';
import { LIFETIME_MARGIN_MS, UNLIMITED_LAG_MS } from './time-limits.js';

/** A `ReplicatedDatabase` or a `ShardedDatabase`, as a request sees it. */
export interface ServedDatabase {
  readonly scopes: ScopeSlot<Scope>;
  readonly shards: ShardSet | undefined;
  /** How long a client has to keep a token for it. */
  readonly lifetimeMs: number;
  hosts(): readonly SessionHost[];
}

export function toServedDatabases(databases: unknown): ServedDatabase[] {
  const list: readonly unknown[] = Array.isArray(databases) ? databases : [databases];
  if (list.length === 0) throw invalidArgument('The list of databases is empty');
  return list.map((db) => {
    const shards = shardSetOf(db as object);
    if (shards) {
      const lifetimeMs = Math.max(...shards.allSettings.map(lifetimeOf));
      return { scopes: shards.scopes, shards, lifetimeMs, hosts: () => shards.sessionHosts };
    }
    if (typeof (db as { withPrimary?: unknown } | undefined)?.withPrimary !== 'function')
      throw invalidArgument('Expected a ReplicatedDatabase, a ShardedDatabase or a list of them');
    const { scopes, settings, sessionHost } = coreOf(db as object);
    return { scopes, shards, lifetimeMs: lifetimeOf(settings), hosts: () => [sessionHost] };
  });
}

function lifetimeOf({ pools, consistency }: Settings): number {
  const lagsMs = [...pools]
    .filter(([name]) => name !== WRITE_POOL)
    .map(([, { maxLagMs }]) => (Number.isFinite(maxLagMs) ? maxLagMs : UNLIMITED_LAG_MS));
  return Math.max(consistency.stickyMs, ...lagsMs) + LIFETIME_MARGIN_MS;
}
