import type * as driver from 'mysql2';
import { invalidArgument } from '../../database/arguments.js';
import type { ReplicatedDatabase } from '../../database/replicated-database.js';
import type { DriverConfig } from '../stand-in/driver-adapter.js';
import type { StandInOptions } from '../stand-in/stand-in.js';
import { StandIn } from '../stand-in/stand-in.js';
import { UnpooledClient } from './connection.js';
import { LiveConfig } from './connection-config.js';
import { MYSQL_ADAPTER, mysql } from './driver-adapter.js';
import { type MariaDbPool, MariaDbStandInPool } from './mariadb-pool.js';
import { MySqlPool } from './pool.js';

export type MySqlOptions = StandInOptions<driver.PoolOptions>;

/** Knex's typings ask for this form of `end`, which mysql2 has and does not declare. */
export type Pool = driver.Pool & { end(callback?: (error?: Error) => void): void };

export type MySqlDriver = Pick<
  typeof driver,
  'createConnection' | 'createPool' | 'createPoolCluster' | 'escape' | 'escapeId' | 'format' | 'raw' | 'Types'
>;

/** A mysql2 callback pool whose statements are routed by `db`. Its `promise()` gives the promise pool. */
export function createPool(db: ReplicatedDatabase, options: MySqlOptions = {}): Pool {
  return new MySqlPool(new StandIn('createPool', MYSQL_ADAPTER, db, options)) as unknown as Pool;
}

/**
 * A pool for `new PrismaMariaDb(pool)`: as much of the `mariadb` driver's as that adapter uses, routed by `db`. It takes
 * on the type that the adapter asks for.
 */
export function createMariaDbPool<Expected = MariaDbPool>(
  db: ReplicatedDatabase,
  options: MySqlOptions = {},
): Expected {
  return new MariaDbStandInPool(new StandIn('createMariaDbPool', MYSQL_ADAPTER, db, options)) as Expected;
}

/** A stand-in for the `mysql2` module, whose pools and connections are routed by `db`. */
export function createDriver(db: ReplicatedDatabase, options: MySqlOptions = {}): MySqlDriver {
  const standIn = new StandIn('createDriver', MYSQL_ADAPTER, db, options);
  const { escape: escapeValue, escapeId, format, raw, Types } = mysql;
  return {
    createConnection: (config: string | object) => {
      const read = standIn.configure(toConfig(config));
      const connection = new UnpooledClient(standIn, LiveConfig.from(standIn, read), read.variant);
      return connection as unknown as driver.Connection;
    },
    createPool: (config: string | object) => new MySqlPool(standIn, toConfig(config)) as unknown as driver.Pool,
    createPoolCluster: () => {
      throw invalidArgument(
        "createPoolCluster is not supported. Move the ORM's replication option to the ReplicatedDatabase",
      );
    },
    escape: escapeValue,
    escapeId,
    format,
    raw,
    Types,
  };
}

function toConfig(config: string | object): DriverConfig {
  return typeof config === 'string' ? { uri: config } : (config as DriverConfig);
}
