import type * as driver from 'pg';
import type { ReplicatedDatabase } from '../../database/replicated-database.js';
import { type DriverConfig, nameClass } from '../stand-in/driver-adapter.js';
import type { StandInOptions } from '../stand-in/stand-in.js';
import { StandIn } from '../stand-in/stand-in.js';
import { PgClient } from './client.js';
import { PG_ADAPTER, pg } from './driver-adapter.js';
import { PgPool } from './pool.js';

const POOL_ONLY = { Client: undefined, verify: undefined };

export type PgOptions = StandInOptions<driver.PoolConfig>;

export type PgDriver = Omit<typeof driver, 'default'>;

/** A `pg.Pool` whose statements are routed by `db`. */
export function createPool(db: ReplicatedDatabase, options: PgOptions = {}): driver.Pool {
  return new PgPool(new StandIn('createPool', PG_ADAPTER, db, options)) as unknown as driver.Pool;
}

/** A stand-in for the `pg` module, whose `Pool` and `Client` are routed by `db`. */
export function createDriver(db: ReplicatedDatabase, options: PgOptions = {}): PgDriver {
  const standIn = new StandIn('createDriver', PG_ADAPTER, db, options);
  class Pool extends PgPool {
    constructor(config?: DriverConfig) {
      super(standIn, config);
    }
  }
  class Client extends PgClient {
    constructor(config?: DriverConfig | string) {
      // A real `pg.Pool` that was given this class passes on its own options, which mean nothing to a client.
      const own = typeof config === 'string' ? { connectionString: config } : { ...config, ...POOL_ONLY };
      super(standIn, standIn.configure(own));
    }
  }
  nameClass(Pool, 'Pool');
  nameClass(Client, 'Client');
  // TypeORM prefers `native` where there is one, which would go round the database.
  return { ...pg, Pool, Client, native: null } as unknown as PgDriver;
}
