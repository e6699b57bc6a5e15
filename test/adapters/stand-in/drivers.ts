import mysql from 'mysql2';
import pg from 'pg';
import * as forMySql from 'replicated-db/mysql2';
import * as forPg from 'replicated-db/pg';
import type { Cluster } from '../../../tools/servers/index.js';

export const STAND_INS = { postgres: forPg, mysql: forMySql };

/** What an ORM is given: a pool or a driver module, and the login that a bare driver needs. */
export function bareSource(cluster: Cluster) {
  const { user, password, database } = cluster.config();
  const login = { host: cluster.primary.node.host, port: cluster.primary.port, user, password, database };
  const postgres = cluster.engine === 'postgres';
  return {
    engine: cluster.engine,
    login,
    pool: (config = {}) =>
      postgres ? new pg.Pool({ ...login, ...config }) : mysql.createPool({ ...login, ...config }),
    driver: () => (postgres ? pg : mysql),
  };
}

export function routedSource(cluster: Cluster, db, options = {}) {
  const { createPool, createDriver } = STAND_INS[cluster.engine];
  return {
    ...bareSource(cluster),
    db,
    options,
    pool: (driverOptions = {}) => createPool(db, { ...options, driverOptions }),
    driver: () => createDriver(db, options),
  };
}

export function endPool(pool) {
  return new Promise((resolve, reject) => pool.end((error) => (error ? reject(error) : resolve(undefined))));
}

/** How many real connections are out of their pools. */
export function leasedConnections(db) {
  return db.status().nodes.reduce((sum, { connections }) => sum + connections.total - connections.idle, 0);
}

export async function collect(rows) {
  const all = [];
  for await (const row of rows) all.push(row);
  return all;
}
