export { createDriver, createPool, type MySqlDriver, type MySqlOptions, type Pool } from '../compat/mysql2/create.js';
