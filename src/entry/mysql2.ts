export { createDriver, createPool, type MySqlDriver, type MySqlOptions } from '../compat/mysql2/create.js';
