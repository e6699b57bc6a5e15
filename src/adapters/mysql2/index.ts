export {
  createDriver,
  createMariaDbPool,
  createPool,
  type MySqlDriver,
  type MySqlOptions,
  type Pool,
} from './create.js';
export type { MariaDbPool } from './mariadb-pool.js';
