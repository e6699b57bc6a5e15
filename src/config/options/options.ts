import type { ConnectionOptions as TlsConnectionOptions } from 'node:tls';
import type { Logger } from '../../base/logger.js';
import type { HealthCheck, OnConnect } from '../../engines/query-result.js';
import type { AlgorithmName, Scheduler } from '../../routing/scheduler.js';
import type { ConsistencyMode } from '../settings.js';
import type {
  AlgorithmSpelling,
  ForeignConnectionOptions,
  ForeignLimitOptions,
  ForeignReplicationOptions,
  ForeignTopLevelOptions,
} from './foreign-options.js';
import type { DialectName, OptionValue } from './option-value.js';

export type LogLevel = 'trace' | 'debug' | 'info' | 'warn' | 'error' | 'fatal' | 'silent';

export type TlsMode = 'disable' | 'require' | 'no-verify' | 'verify-ca' | 'verify-full';

/** Options of `tls.connect`. */
export type TlsOptions = { [Key in keyof TlsConnectionOptions]?: OptionValue<TlsConnectionOptions[Key]> } & {
  /** Sequelize's flag. Any object turns TLS on. */
  require?: boolean;
};

/** The limits of one node's connections. */
export interface PoolLimitOptions extends ForeignLimitOptions {
  /** Connections kept open while idle. Default 0. */
  min?: OptionValue<number | string>;
  /** Default 10. */
  max?: OptionValue<number | string>;
  /** Default 30 s. */
  idleTimeoutMs?: OptionValue<number>;
  /** Jittered. Default 30 min. */
  maxLifetimeMs?: OptionValue<number>;
  /** Default 5 s. */
  connectTimeoutMs?: OptionValue<number>;
  /** A longer wait for a connection fails with `POOL_TIMEOUT`. Default 10 s. */
  acquireTimeoutMs?: OptionValue<number>;
  /** Further callers fail with `POOL_FULL`. Default 10,000. */
  maxWaiting?: OptionValue<number>;
  /** A connection held for longer is logged with its caller's stack; 0 turns that off. Default 30 s. */
  heldWarningMs?: OptionValue<number>;
}

/** Set at the top, on a pool or on a node; the nearest wins. `ssl`, `pool` and `driverOptions` merge key by key. */
export interface ConnectionOptions extends ForeignConnectionOptions {
  /** Optional when a URL gives it. */
  dialect?: OptionValue<DialectName>;
  /** `postgres://`, `mysql://` or `mariadb://`. Several hosts make a node each. The keys beside it win. */
  url?: OptionValue<string | URL>;
  /** A name, an address, or a socket path that starts with `/`. A list makes a node of each. Default `localhost`. */
  host?: OptionValue<string | readonly string[]>;
  /** Default 5432 or 3306. */
  port?: OptionValue<number | string>;
  /** Replaces `host`. On PostgreSQL the socket's directory, on MySQL the socket file. */
  socketPath?: OptionValue<string>;
  /** A function is called for each new connection, before that of `password`. */
  user?: OptionValue<string | (() => string | undefined | Promise<string | undefined>)>;
  /** A function is called for each new connection, which suits tokens that expire. */
  password?: OptionValue<string | (() => string | undefined | Promise<string | undefined>)>;
  database?: OptionValue<string>;
  /** The certificate and host name are checked unless you say otherwise. */
  ssl?: OptionValue<boolean | TlsMode | 'Amazon RDS' | TlsOptions>;
  /** MySQL's connection character set. PostgreSQL takes only `utf8`. */
  charset?: OptionValue<string>;
  /** MySQL's connection collation. Wins over `charset`. */
  collation?: OptionValue<string>;
  /** On PostgreSQL the connection's `TimeZone`; on MySQL the zone in which mysql2 reads and writes dates. */
  timezone?: OptionValue<string>;
  /** PostgreSQL's `search_path`. */
  searchPath?: OptionValue<string | readonly string[]>;
  /** Passed to `pg` or `mysql2` for each connection. */
  driverOptions?: OptionValue<object>;
  pool?: OptionValue<PoolLimitOptions>;
}

export interface NodeOptions extends ConnectionOptions {
  /** Names the node in results, events and logs. Default `host:port`. */
  name?: OptionValue<string>;
  /** Its share under `weighted` and `hash`. Default 1. */
  weight?: OptionValue<number | string>;
}

/** Options, a URL, `host` or `host:port`. */
export type NodeInput = NodeOptions | string | URL;

export interface ReplicationOptions extends ForeignReplicationOptions<NodeInput> {
  /** The primary, or the nodes that may be the primary. Default: the shared settings. */
  write?: OptionValue<NodeInput | readonly NodeInput[]>;
  read?: OptionValue<NodeInput | readonly NodeInput[]>;
  /** Further pools of replicas, used only when named. */
  groups?: OptionValue<Readonly<Record<string, OptionValue<NodeInput | readonly NodeInput[]>>>>;
  /** Polled for the list of replicas. A failed or empty answer keeps the last list. */
  discover?: OptionValue<() => Promise<readonly NodeInput[]>>;
  /** Default 5 s. */
  discoverIntervalMs?: OptionValue<number>;
}

export interface FallbackOptions {
  /** `primary` (the default), `read` or the name of a group. */
  to?: OptionValue<string>;
  /** How many displaced reads run there at once. Default: no limit. */
  maxConcurrent?: OptionValue<number>;
}

/** How one pool picks its node, and what its nodes inherit. */
export interface PoolOptions extends ConnectionOptions, PoolLimitOptions {
  /** Default `round-robin`; for `write`, `priority`. */
  algorithm?: OptionValue<AlgorithmName | AlgorithmSpelling | Scheduler>;
  /** Where reads go when no replica is left: the primary (`true`, the default), a pool by name, or nowhere (`false`). */
  fallback?: OptionValue<boolean | string | FallbackOptions>;
  /** A replica further behind takes no reads. Default 10 s. */
  maxLagMs?: OptionValue<number>;
  /** Steer reads away from a node far slower than its peers. Default true, except for `hash`, `priority` and a scheduler. */
  avoidSlow?: OptionValue<boolean>;
}

export interface HealthOptions {
  /** Time between probes. Default 500 ms. */
  intervalMs?: OptionValue<number>;
  /** A node whose probe takes longer is blacklisted. Default 2 s. */
  timeoutMs?: OptionValue<number>;
  /** The least time out of rotation. It doubles while a node flaps. Default 1 s. */
  blacklistMs?: OptionValue<number>;
  /** Where the doubling stops. Default 30 s, or `blacklistMs` if that is more. */
  maxBlacklistMs?: OptionValue<number>;
  /** Sent writes and open transactions are given up after this long without a sign of life. Default 30 s. */
  abandonAfterMs?: OptionValue<number>;
  /**
   * After this long without a call, connections close and probes stop until the next call. 0 means never.
   * Default 60 s, or never while something listens for node events or metrics.
   */
  idleAfterMs?: OptionValue<number>;
  /** Runs with each probe, and fails it by returning `false` or throwing. */
  check?: OptionValue<HealthCheck>;
}

export interface FailoverOptions {
  /** Send writes to a replica once it is seen to be promoted. Default true. */
  followPromotion?: OptionValue<boolean>;
  /** How long an unsent write waits for a primary. Default 10 s. */
  waitMs?: OptionValue<number>;
  /** How often a read that has reached a live server is sent again. Default 2. */
  readRetries?: OptionValue<number>;
  /** Settles a COMMIT whose answer was lost, in this table; `true` means `replicated_db_commits`. Default off. */
  commitLog?: OptionValue<boolean | string>;
}

export interface ConsistencyOptions {
  /** Default `causal`. */
  mode?: OptionValue<ConsistencyMode>;
  /** How long a read waits for a replica to catch up with its caller's write. Default 20 ms. */
  waitMs?: OptionValue<number>;
  /** In `sticky` mode, how long after a write reads stay on the primary. Default 2 s. */
  stickyMs?: OptionValue<number>;
}

/** Tables and functions are given as `name` or `schema.name`, in any case. */
export interface RoutingOptions {
  /** `primary` makes replicas opt-in. Default `replica`. */
  reads?: OptionValue<'replica' | 'primary'>;
  /** Statements that name one of these run on the primary. */
  primaryTables?: OptionValue<readonly string[]>;
  /** Statements that call one of these run on the primary. */
  primaryFunctions?: OptionValue<readonly string[]>;
  /** Your functions that only read, whatever they are declared as. Calls of them may run on replicas. */
  replicaFunctions?: OptionValue<readonly string[]>;
  /** For each table, the group that reads it. */
  groupTables?: OptionValue<Readonly<Record<string, string>>>;
  /** One replica for a whole session. Default false. */
  pinReplica?: OptionValue<boolean>;
}

/** An ioredis client: standalone, Sentinel or Cluster. It stays yours to close. */
export interface RedisClient {
  defineCommand(name: string, definition: { lua: string }): void;
}

export type RedisOptions = ({ client: RedisClient; url?: undefined } | { url: string | URL; client?: undefined }) & {
  /** Starts every key. Default `replicated-db`. */
  prefix?: OptionValue<string>;
};

export interface ReplicatedDatabaseOptions extends ConnectionOptions, ForeignTopLevelOptions<NodeInput> {
  /** Names the cluster in tokens and Redis keys. Default `host:port/database` of the first write node. */
  name?: OptionValue<string>;
  /** Without it the shared settings are the one node. */
  replication?: OptionValue<ReplicationOptions | false>;
  /** By pool: `write`, `read` or the name of a group. */
  pools?: OptionValue<Readonly<Record<string, OptionValue<PoolOptions>>>>;
  /** Runs on each new connection of each node. */
  onConnect?: OptionValue<OnConnect>;
  health?: OptionValue<HealthOptions>;
  failover?: OptionValue<FailoverOptions>;
  consistency?: OptionValue<ConsistencyOptions>;
  routing?: OptionValue<RoutingOptions>;
  /** Shares rotation, load and write positions between app servers. */
  redis?: OptionValue<RedisClient | string | URL | RedisOptions | false>;
  /** On PostgreSQL, keep repeated reads prepared on each connection. Default true. */
  prepare?: OptionValue<boolean>;
  /** Let quick reads share connections, without waiting for one another's answers. Default true. */
  pipeline?: OptionValue<boolean>;
  /** Append the node's name and role to each statement, as a comment. Default false. */
  sqlComments?: OptionValue<boolean>;
  /** A pino logger, or a level to make one with. Default: silent. */
  logger?: OptionValue<Logger | LogLevel | false>;
}
