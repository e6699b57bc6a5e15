import type { DatabaseEvents } from '../../cluster/events/events.js';
import type { NodeStatus } from '../../cluster/node/status.js';
import type { OptionValue } from '../../config/options/option-value.js';
import type { ReplicatedDatabaseOptions } from '../../config/options/options.js';
import type { Explanation } from '../api.js';

/** A key of `shards`. `1` and `'1'` are the same shard; results and events give the text. */
export type ShardId = string | number;

export interface ShardedDatabaseOptions extends ReplicatedDatabaseOptions {
  /** Options or a URL for each shard. It inherits the settings beside `shards`, except `replication`. */
  shards: Readonly<Record<ShardId, ReplicatedDatabaseOptions | string | URL>>;
  /** Tables of the unsharded database, as `name` or `schema.name`. */
  sharedTables?: OptionValue<readonly string[]>;
  /** Used outside `onShard`. */
  defaultShard?: OptionValue<ShardId>;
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
