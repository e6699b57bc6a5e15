import type { AlgorithmName } from '../../routing/scheduler.js';
import type { DialectName, OptionValue } from './option-value.js';

/** Other spellings of the algorithms. At run time any case and any separators are taken. */
export type AlgorithmSpelling =
  'round_robin' | 'roundRobin' | 'least_connection' | 'least-connections' | 'least_response_time';

/** Sequelize's and Knex's names for the limits of a pool. */
export interface ForeignLimitOptions {
  /** `idleTimeoutMs` */
  idle?: OptionValue<number | string>;
  /** `idleTimeoutMs` */
  idleTimeoutMillis?: OptionValue<number | string>;
  /** `acquireTimeoutMs` */
  acquire?: OptionValue<number | string>;
  /** `acquireTimeoutMs` */
  acquireTimeoutMillis?: OptionValue<number | string>;
  /** Ignored. */
  evict?: unknown;
}

/** Sequelize's, TypeORM's, Laravel's and the drivers' names for connection settings. */
export interface ForeignConnectionOptions {
  /** `dialect` */
  type?: OptionValue<DialectName>;
  /** `dialect` */
  driver?: OptionValue<DialectName>;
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

export interface ForeignTopLevelOptions<NodeInput> extends Partial<Record<OrmOnlyKey, unknown>> {
  /** Laravel's `replication.write`. */
  write?: OptionValue<NodeInput | readonly NodeInput[]>;
  /** Laravel's `replication.read`. */
  read?: OptionValue<NodeInput | readonly NodeInput[]>;
}
