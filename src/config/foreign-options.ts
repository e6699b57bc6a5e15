import type { AlgorithmName } from '../routing/scheduler.js';
import type { DialectName, NodeInput, Setting } from './options.js';

/** Other spellings of the algorithms. At run time any case and any separators are taken. */
export type AlgorithmSpelling =
  'round_robin' | 'roundRobin' | 'least_connection' | 'least-connections' | 'least_response_time';

/** Sequelize's and Knex's names for the limits of a pool. */
export interface ForeignLimitOptions {
  /** `idleTimeoutMs` */
  idle?: Setting<number | string>;
  /** `idleTimeoutMs` */
  idleTimeoutMillis?: Setting<number | string>;
  /** `acquireTimeoutMs` */
  acquire?: Setting<number | string>;
  /** `acquireTimeoutMs` */
  acquireTimeoutMillis?: Setting<number | string>;
  /** Ignored. */
  evict?: unknown;
}

/** Sequelize's, TypeORM's, Laravel's and the drivers' names for connection settings. */
export interface ForeignConnectionOptions {
  /** `dialect` */
  type?: Setting<DialectName>;
  /** `dialect` */
  driver?: Setting<DialectName>;
  /** `url` */
  connectionString?: Setting<string>;
  /** `user` */
  username?: Setting<string>;
  /** `socketPath` */
  unix_socket?: Setting<string>;
  /** `ssl` */
  sslmode?: Setting<string>;
  /** `driverOptions` */
  dialectOptions?: Setting<object>;
  /** `driverOptions` */
  extra?: Setting<object>;
  /** `searchPath` */
  schema?: Setting<string>;
  /** `searchPath` */
  search_path?: Setting<string>;
  /** `pool.max` */
  poolSize?: Setting<number | string>;
  /** `pool.max` */
  connectionLimit?: Setting<number | string>;
  /** `pool.connectTimeoutMs` */
  connectTimeout?: Setting<number | string>;
  /** `pool.connectTimeoutMs` */
  connectTimeoutMS?: Setting<number | string>;
}

/** TypeORM's `replication` block. Its three keys on retries are ignored: `health` governs that. */
export interface ForeignReplicationOptions
  extends Partial<Record<'canRetry' | 'removeNodeErrorCount' | 'restoreNodeTimeout', unknown>> {
  /** `write` */
  master?: Setting<NodeInput>;
  /** `write` */
  primary?: Setting<NodeInput | readonly NodeInput[]>;
  /** `read` */
  slaves?: Setting<readonly NodeInput[]>;
  /** `read` */
  replicas?: Setting<NodeInput | readonly NodeInput[]>;
  /** `pools.read.algorithm` */
  selector?: Setting<'RR' | 'RANDOM' | 'ORDER' | AlgorithmName>;
  /** `routing.reads` */
  defaultMode?: Setting<'master' | 'slave'>;
}

/** Keys that only the ORM itself uses. They are ignored. */
type OrmOnlyKey =
  | 'define'
  | 'models'
  | 'logging'
  | 'entities'
  | 'subscribers'
  | 'migrations'
  | 'migrationsRun'
  | 'migrationsTableName'
  | 'synchronize'
  | 'prefix'
  | 'prefix_indexes'
  | 'strict'
  | 'engine'
  | 'sticky';

export interface ForeignTopLevelOptions extends Partial<Record<OrmOnlyKey, unknown>> {
  /** Laravel's `replication.write`. */
  write?: Setting<NodeInput | readonly NodeInput[]>;
  /** Laravel's `replication.read`. */
  read?: Setting<NodeInput | readonly NodeInput[]>;
}
