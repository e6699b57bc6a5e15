import type { Logger } from '../base/logger.js';
import type { Endpoint } from '../engines/endpoint.js';
import type { HealthCheck, OnConnect } from '../engines/query-result.js';
import type { RoutingSettings } from '../routing/route.js';
import type { AlgorithmName, Scheduler } from '../routing/scheduler.js';
import type { SqlDialect } from '../sql/statement.js';

export type ConsistencyMode = 'causal' | 'sticky' | 'eventual';

export interface ConsistencySettings {
  readonly mode: ConsistencyMode;
  readonly waitMs: number;
  readonly stickyMs: number;
}

/** The limits of one node's connections. */
export interface PoolLimits {
  readonly min: number;
  readonly max: number;
  readonly idleTimeoutMs: number;
  readonly maxLifetimeMs: number;
  readonly connectTimeoutMs: number;
  readonly acquireTimeoutMs: number;
  readonly maxWaiting: number;
  /** A transaction, stream or connection held for longer is reported. 0 turns the report off. */
  readonly heldWarningMs: number;
}

/** Exactly one of `client` and `url` is set. */
export interface RedisSettings {
  /** The user's own ioredis client: standalone, Sentinel or Cluster. */
  readonly client: object | undefined;
  /** A function, so that no inspection of the settings can show its password. */
  readonly url: (() => string) | undefined;
  readonly prefix: string;
}

export interface Fallback {
  /** `write` for the primary, or the name of another read pool. */
  readonly pool: string;
  /** How many displaced reads run there at once; Infinity for no limit. */
  readonly maxConcurrent: number;
}

export interface PoolSettings {
  readonly algorithm: AlgorithmName | Scheduler;
  /** Undefined for none, and for the write pool. Fallbacks never form a circle. */
  readonly fallback: Fallback | undefined;
  readonly maxLagMs: number;
  readonly avoidSlow: boolean;
}

export interface NodeSettings {
  readonly name: string;
  /** Where it is listed: `write`, `read` or the name of a group. */
  readonly pool: string;
  readonly weight: number;
  readonly endpoint: Endpoint;
  readonly limits: PoolLimits;
}

export interface HealthSettings {
  readonly intervalMs: number;
  readonly timeoutMs: number;
  readonly blacklistMs: number;
  readonly maxBlacklistMs: number;
  readonly abandonAfterMs: number;
  /** Undefined when it was not given; 0 for never. */
  readonly idleAfterMs: number | undefined;
  readonly check: HealthCheck | undefined;
}

export interface FailoverSettings {
  readonly followPromotion: boolean;
  readonly waitMs: number;
  readonly readRetries: number;
  /** The commit log's table, as `name` or `schema.name`; undefined when it is off. */
  readonly commitLog: string | undefined;
}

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
  readonly failover: FailoverSettings;
  readonly consistency: ConsistencySettings;
  readonly routing: RoutingSettings;
  readonly redis: RedisSettings | undefined;
  readonly prepare: boolean;
  readonly pipeline: boolean;
  readonly sqlComments: boolean;
  /** Does nothing by default. */
  readonly logger: Logger;
}
