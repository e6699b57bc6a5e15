export { createDriver, createPool, type PgDriver, type PgOptions } from './create.js';
