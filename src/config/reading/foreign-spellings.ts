/** How the ORMs and the drivers spell our options. Nothing past `config/` knows these words. */
import type { AlgorithmName } from '../../routing/scheduler.js';
import type { SqlDialect } from '../../sql/statement.js';
import { MYSQL2_KEYS, ORM_KEYS, PG_KEYS, POOL_INTERNAL_KEYS, type UnusedPoolKey } from '../options/foreign-keys.js';
import type { Spellings } from '../validation/fields.js';

export const DIALECT_SYNONYMS: Readonly<Record<string, SqlDialect>> = {
  postgresql: 'postgres',
  pgsql: 'postgres',
  pg: 'postgres',
  'pg-native': 'postgres',
  pgnative: 'postgres',
  cockroachdb: 'postgres',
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

const UNUSED: Readonly<Record<UnusedPoolKey, string>> = {
  maxUses: 'Connections are retired by age: use pool.maxLifetimeMs.',
  afterCreate: 'Use onConnect.',
  verify: 'Use onConnect.',
  Client: "Connections are made with the driver's own class.",
};

const LIMIT_ALIASES: Readonly<Record<string, string>> = {
  idle: 'idleTimeoutMs',
  idleTimeoutMillis: 'idleTimeoutMs',
  acquire: 'acquireTimeoutMs',
  acquireTimeoutMillis: 'acquireTimeoutMs',
  createTimeoutMillis: 'connectTimeoutMs',
  maxConnectionLifetimeMillis: 'maxLifetimeMs',
};

export const LIMIT_SPELLINGS: Spellings = { aliases: LIMIT_ALIASES, ignored: POOL_INTERNAL_KEYS, unused: UNUSED };

/** The limits, as the drivers' pools take them beside the address. */
const DRIVER_POOL_ALIASES: Readonly<Record<string, string>> = {
  max: 'poolSize',
  connectionLimit: 'poolSize',
  min: 'poolMin',
  connectionTimeoutMillis: 'connectTimeout',
  idleTimeoutMillis: 'idleTimeout',
  acquireConnectionTimeout: 'acquireTimeout',
};

export const CONNECTION_SPELLINGS: Spellings = {
  aliases: {
    ...DRIVER_POOL_ALIASES,
    type: 'dialect',
    driver: 'dialect',
    client: 'dialect',
    connectionString: 'url',
    uri: 'url',
    clientUrl: 'url',
    username: 'user',
    dbName: 'database',
    unix_socket: 'socketPath',
    collate: 'collation',
    dialectOptions: 'driverOptions',
    extra: 'driverOptions',
    search_path: 'searchPath',
    connectTimeoutMS: 'connectTimeout',
  },
  ignored: [...POOL_INTERNAL_KEYS, 'debug'],
  unused: UNUSED,
  similar: [...PG_KEYS, ...MYSQL2_KEYS],
};

/** In `pools.*` the limits stand under their own names. */
export const POOL_SPELLINGS: Spellings = {
  ...CONNECTION_SPELLINGS,
  aliases: { ...CONNECTION_SPELLINGS.aliases, ...LIMIT_ALIASES, max: 'max', min: 'min' },
};

/** Driver options that we act on ourselves. Found among `driverOptions`, they are read as ours. */
export const OWN_DRIVER_OPTIONS: Readonly<Record<string, string>> = {
  ...Object.fromEntries(
    [
      ...['host', 'port', 'socketPath', 'user', 'password', 'database', 'ssl', 'connectTimeout'],
      ...['idleTimeout', 'acquireTimeout', 'maxLifetimeSeconds', 'queueLimit', 'waitForConnections'],
    ].map((key) => [key, key]),
  ),
  ...DRIVER_POOL_ALIASES,
  connectionString: 'url',
  uri: 'url',
};

export const REPLICATION_SPELLINGS: Spellings = {
  aliases: { master: 'write', primary: 'write', slaves: 'read', replicas: 'read' },
  ignored: ['canRetry', 'removeNodeErrorCount', 'restoreNodeTimeout'],
  advice: { algorithm: 'Belongs in pools.read.algorithm.' },
};

export const TOP_LEVEL_SPELLINGS: Spellings = {
  ...CONNECTION_SPELLINGS,
  ignored: [...POOL_INTERNAL_KEYS, ...ORM_KEYS],
  advice: {
    algorithm: 'Belongs in pools.read.algorithm.',
    fallback: 'Belongs in pools.read.fallback.',
    replicas: 'Belongs in replication.read.',
    shards: 'Shards need a ShardedDatabase.',
  },
};
