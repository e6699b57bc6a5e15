import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { STAND_INS } from '../../adapters/stand-in/drivers.js';

const MANUAL = readFileSync(join(import.meta.dirname, '../../../docs/orms.md'), 'utf8');
const AsyncFunction = (async () => {}).constructor as FunctionConstructor;

/** Runs the manual's recipe under `heading`, and gives what it exports. `variables` are those that it takes as given. */
export async function runRecipe(heading: string, { db, engine, options }, require, variables = {}) {
  let code = MANUAL.split(`### ${heading}\n`)[1].split(/^```.*\n/m)[1];
  if (engine === 'mysql') code = code.replaceAll('PostgreSql', 'MySql').replace('/postgresql', '/mysql');
  const body = code
    .replace(/^import (?:\* as )?(.*) from ('.*');$/gm, 'const $1 = load($2);')
    .replace(/^export const (\w+) =/m, 'return');
  const { createDriver, createPool } = STAND_INS[engine];
  const standIns = {
    createDriver: (_, own) => createDriver(db, { ...options, ...own }),
    createPool: (_, own) => createPool(db, { ...options, ...own }),
  };
  const load = (name) => (name.startsWith('replicated-db/') ? standIns : require(name));
  const given = { ...variables, db, load };
  return AsyncFunction(...Object.keys(given), body)(...Object.values(given));
}
