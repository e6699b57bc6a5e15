export { createDriver, createPool, type PgDriver, type PgOptions } from '../compat/pg/create.js';
