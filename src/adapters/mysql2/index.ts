export { createDriver, createPool, type MySqlDriver, type MySqlOptions, type Pool } from './create.js';
