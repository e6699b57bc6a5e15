/** How Sequelize, TypeORM, Laravel and the drivers spell our options. Nothing past `config/` knows these words. */
import type { AlgorithmName } from '../../routing/scheduler.js';
import type { SqlDialect } from '../../sql/statement.js';
import type { Spellings } from '../validation/fields.js';

export const DIALECT_SYNONYMS: Readonly<Record<string, SqlDialect>> = {
  postgresql: 'postgres',
  pgsql: 'postgres',
  pg: 'postgres',
  mariadb: 'mysql',
  mysql2: 'mysql',
};

export const ALGORITHM_SYNONYMS: Readonly<Record<string, AlgorithmName>> = {
  rr: 'round-robin',
  order: 'priority',
  'weighted-round-robin': 'weighted',
  'least-connections': 'least-connection',
  'least-conn': 'least-connection',
  'consistent-hash': 'hash',
};

export const LIMIT_SPELLINGS: Spellings = {
  aliases: {
    idle: 'idleTimeoutMs',
    idleTimeoutMillis: 'idleTimeoutMs',
    acquire: 'acquireTimeoutMs',
    acquireTimeoutMillis: 'acquireTimeoutMs',
  },
  ignored: ['evict'],
  advice: { maxUses: 'Connections are retired by age: use maxLifetimeMs.' },
};

export const CONNECTION_SPELLINGS: Spellings = {
  aliases: {
    type: 'dialect',
    driver: 'dialect',
    connectionString: 'url',
    username: 'user',
    unix_socket: 'socketPath',
    dialectOptions: 'driverOptions',
    extra: 'driverOptions',
    search_path: 'searchPath',
    connectionLimit: 'poolSize',
    connectTimeoutMS: 'connectTimeout',
  },
};

/** Driver options that we set ourselves. Found among `driverOptions`, they are read as ours. */
export const OWN_DRIVER_OPTIONS: Readonly<Record<string, string>> = {
  host: 'host',
  port: 'port',
  socketPath: 'socketPath',
  user: 'user',
  password: 'password',
  database: 'database',
  ssl: 'ssl',
  connectionString: 'url',
  uri: 'url',
  max: 'poolSize',
  connectionLimit: 'poolSize',
  connectTimeout: 'connectTimeout',
  connectionTimeoutMillis: 'connectTimeout',
};

export const REPLICATION_SPELLINGS: Spellings = {
  aliases: { master: 'write', primary: 'write', slaves: 'read', replicas: 'read' },
  ignored: ['canRetry', 'removeNodeErrorCount', 'restoreNodeTimeout'],
  advice: { algorithm: 'Belongs in pools.read.algorithm.' },
};

export const TOP_LEVEL_SPELLINGS: Spellings = {
  ...CONNECTION_SPELLINGS,
  ignored: [
    ...['define', 'models', 'logging'],
    ...['entities', 'subscribers', 'migrations', 'migrationsRun', 'migrationsTableName', 'synchronize'],
    ...['prefix', 'prefix_indexes', 'strict', 'engine', 'sticky'],
  ],
  advice: {
    algorithm: 'Belongs in pools.read.algorithm.',
    fallback: 'Belongs in pools.read.fallback.',
    max: 'Belongs in pool.max.',
    replicas: 'Belongs in replication.read.',
    options: 'Options of the driver belong in driverOptions.',
    shards: 'Shards need a ShardedDatabase.',
  },
};
