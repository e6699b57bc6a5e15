import type { AlgorithmName } from '../../routing/scheduler.js';
import type { MYSQL2_KEYS, ORM_KEYS, PG_KEYS, POOL_INTERNAL_KEYS, UnusedPoolKey } from './foreign-keys.js';
import type { DialectName, OptionValue } from './option-value.js';

/** Other spellings of the algorithms. At run time any case and any separators are taken. */
export type AlgorithmSpelling =
  'round_robin' | 'roundRobin' | 'least_connection' | 'least-connections' | 'least_response_time';

type Untyped<Key extends string> = Partial<Record<Key, unknown>>;

type OtherPoolKeys = Untyped<(typeof POOL_INTERNAL_KEYS)[number] | UnusedPoolKey>;

/** Sequelize's and Knex's names for the limits of a pool. */
export interface ForeignLimitOptions extends OtherPoolKeys {
  /** `idleTimeoutMs` */
  idle?: OptionValue<number | string>;
  /** `idleTimeoutMs` */
  idleTimeoutMillis?: OptionValue<number | string>;
  /** `acquireTimeoutMs` */
  acquire?: OptionValue<number | string>;
  /** `acquireTimeoutMs` */
  acquireTimeoutMillis?: OptionValue<number | string>;
  /** `connectTimeoutMs` */
  createTimeoutMillis?: OptionValue<number | string>;
  /** `maxLifetimeMs` */
  maxConnectionLifetimeMillis?: OptionValue<number | string>;
}

/** The ORMs' and the drivers' names for connection settings. */
export interface ForeignConnectionOptions
  extends OtherPoolKeys,
    Untyped<(typeof PG_KEYS | typeof MYSQL2_KEYS)[number]> {
  /** `dialect` */
  type?: OptionValue<DialectName>;
  /** `dialect` */
  driver?: OptionValue<DialectName | object>;
  /** `dialect` */
  client?: OptionValue<string | object>;
  /** Knex's: a URL, or the driver's options. */
  connection?: OptionValue<string | object>;
  /** `url` */
  uri?: OptionValue<string>;
  /** `url` */
  clientUrl?: OptionValue<string>;
  /** `database` */
  dbName?: OptionValue<string>;
  /** `collation` */
  collate?: OptionValue<string>;
  /** pg's `application_name` */
  applicationName?: OptionValue<string>;
  /** `url` */
  connectionString?: OptionValue<string>;
  /** `user` */
  username?: OptionValue<string>;
  /** `socketPath` */
  unix_socket?: OptionValue<string>;
  /** `ssl` */
  sslmode?: OptionValue<string>;
  /** `driverOptions` */
  dialectOptions?: OptionValue<object>;
  /** `driverOptions` */
  extra?: OptionValue<object>;
  /** `searchPath` */
  schema?: OptionValue<string>;
  /** `searchPath` */
  search_path?: OptionValue<string>;
  /** `pool.max` */
  poolSize?: OptionValue<number | string>;
  /** `pool.max` */
  connectionLimit?: OptionValue<number | string>;
  /** `pool.connectTimeoutMs` */
  connectTimeout?: OptionValue<number | string>;
  /** `pool.connectTimeoutMs` */
  connectTimeoutMS?: OptionValue<number | string>;
  /** `pool.connectTimeoutMs` */
  connectionTimeoutMillis?: OptionValue<number | string>;
  /** `pool.max` */
  max?: OptionValue<number | string>;
  /** `pool.min` */
  min?: OptionValue<number | string>;
  /** `pool.idleTimeoutMs` */
  idleTimeoutMillis?: OptionValue<number | string>;
  /** `pool.idleTimeoutMs` */
  idleTimeout?: OptionValue<number | string>;
  /** `pool.acquireTimeoutMs` */
  acquireTimeout?: OptionValue<number | string>;
  /** `pool.acquireTimeoutMs` */
  acquireConnectionTimeout?: OptionValue<number | string>;
  /** `pool.maxLifetimeMs` */
  maxLifetimeSeconds?: OptionValue<number | string>;
  /** `pool.maxWaiting` */
  queueLimit?: OptionValue<number | string>;
  /** `false` is `pool.maxWaiting: 0`. */
  waitForConnections?: OptionValue<boolean>;
}

/** TypeORM's `replication` block. Its three keys on retries are ignored: `health` governs that. */
export interface ForeignReplicationOptions<NodeInput>
  extends Partial<Record<'canRetry' | 'removeNodeErrorCount' | 'restoreNodeTimeout', unknown>> {
  /** `write` */
  master?: OptionValue<NodeInput>;
  /** `write` */
  primary?: OptionValue<NodeInput | readonly NodeInput[]>;
  /** `read` */
  slaves?: OptionValue<readonly NodeInput[]>;
  /** `read` */
  replicas?: OptionValue<NodeInput | readonly NodeInput[]>;
  /** `pools.read.algorithm` */
  selector?: OptionValue<'RR' | 'RANDOM' | 'ORDER' | AlgorithmName>;
  /** `routing.reads` */
  defaultMode?: OptionValue<'master' | 'slave'>;
}

export interface ForeignTopLevelOptions<NodeInput> extends Untyped<(typeof ORM_KEYS)[number]> {
  /** MikroORM's `replication.read`, or the `replication` of AdonisJS. */
  replicas?: OptionValue<readonly NodeInput[] | { read?: NodeInput | readonly NodeInput[]; write?: NodeInput }>;
  /** MikroORM's; `false` is `routing.reads: 'primary'`. */
  preferReadReplicas?: OptionValue<boolean>;
  /** The blocks of AdonisJS, of which `connection` names one. */
  connections?: OptionValue<Readonly<Record<string, object>>>;
  /** Sequelize's: the variable that holds `url`. */
  use_env_variable?: OptionValue<string>;
  /** Laravel's `replication.write`. */
  write?: OptionValue<NodeInput | readonly NodeInput[]>;
  /** Laravel's `replication.read`. */
  read?: OptionValue<NodeInput | readonly NodeInput[]>;
}
