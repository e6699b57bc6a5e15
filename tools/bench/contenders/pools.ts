import { createPool } from 'mysql2/promise';
import { Pool } from 'pg';
import { CONNECTIONS, type Endpoint } from './contender.js';

export function pgPool(endpoint: Endpoint): Pool {
  // Without the listener, a lost idle connection ends the process.
  return new Pool({ ...endpoint, max: CONNECTIONS }).on('error', () => {});
}

export function mysqlPool(endpoint: Endpoint) {
  return createPool({ ...endpoint, connectionLimit: CONNECTIONS });
}
