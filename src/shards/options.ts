import type { DatabaseEvents } from '../cluster/events.js';
import type { NodeStatus } from '../cluster/status.js';
import type { ReplicatedDatabaseOptions, Setting } from '../config/options.js';
import type { Explanation } from '../database/api.js';

/** A key of `shards`. `1` and `'1'` are the same shard; results and events give the text. */
export type ShardId = string | number;

export interface ShardedDatabaseOptions extends ReplicatedDatabaseOptions {
  /** Options or a URL for each shard. It inherits the settings beside `shards`, except `replication`. */
  shards: Readonly<Record<ShardId, ReplicatedDatabaseOptions | string | URL>>;
  /** Tables of the unsharded database, as `name` or `schema.name`. */
  sharedTables?: Setting<readonly string[]>;
  /** Used outside `onShard`. */
  defaultShard?: Setting<ShardId>;
}

export interface AllShardsOptions {
  /** How many shards are at work at once. Default 4. */
  concurrency?: number | undefined;
  /** Only these, for instance the ones that failed last time. */
  shards?: readonly ShardId[] | undefined;
}

interface OfShard {
  /** Undefined for the unsharded database. */
  shard: string | undefined;
}

export type ShardedDatabaseEvents = {
  [Name in keyof DatabaseEvents]: [
    (DatabaseEvents[Name][0] extends Record<string, never> ? unknown : DatabaseEvents[Name][0]) & OfShard,
  ];
};

export interface ShardedStatus {
  nodes: (NodeStatus & OfShard)[];
}

export type ShardedExplanation = Explanation & OfShard;
