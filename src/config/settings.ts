import type { Logger } from '../base/logger.js';
import type { ConsistencySettings } from '../consistency/consistency-settings.js';
import type { OnConnect } from '../driver/query-result.js';
import type { RedisSettings } from '../redis/redis-settings.js';
import type { PoolSettings, RoutingSettings } from '../routing/routing-settings.js';
import type { SqlDialect } from '../sql/statement.js';
import type { HealthSettings, NodeSettings } from '../topology/node-settings.js';

export interface DiscoverySettings {
  readonly discover: () => Promise<readonly unknown[]>;
  readonly intervalMs: number;
}

/** The options after checking and merging. Frozen. */
export interface Settings {
  readonly dialect: SqlDialect;
  /** Names the cluster in tokens and Redis keys: the `name` option, else `host:port/database` of the first write node. */
  readonly name: string;
  /** Whether the user gave `name`. */
  readonly named: boolean;
  /** Its id, if it is a shard of a `ShardedDatabase`. */
  readonly shard?: string;
  /** Write nodes first, each pool in the order given. Names are unique. */
  readonly nodes: readonly NodeSettings[];
  /** Always has `write` and `read`, then the groups. */
  readonly pools: ReadonlyMap<string, PoolSettings>;
  /** Checks and merges a replica added later to `read` or a group; throws `INVALID_CONFIG`. */
  readonly resolveReplica: (node: unknown, pool: string) => NodeSettings;
  readonly discovery: DiscoverySettings | undefined;
  readonly onConnect: OnConnect | undefined;
  readonly health: HealthSettings;
  readonly failover: { readonly followPromotion: boolean; readonly waitMs: number };
  readonly consistency: ConsistencySettings;
  readonly routing: RoutingSettings;
  readonly redis: RedisSettings | undefined;
  readonly prepare: boolean;
  readonly pipeline: boolean;
  readonly sqlComments: boolean;
  /** Does nothing by default. */
  readonly logger: Logger;
}
