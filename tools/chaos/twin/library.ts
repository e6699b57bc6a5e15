import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';
import * as main from 'replicated-db';
import * as mysql2 from 'replicated-db/mysql2';
import * as pg from 'replicated-db/pg';

export interface Library {
  main: typeof main;
  pg: typeof pg;
  mysql2: typeof mysql2;
}

/** This checkout, or the built package in `folder`, such as an earlier release. */
export function loadLibrary(folder?: string): Library {
  if (folder === undefined) return { main, pg, mysql2 };
  const load = createRequire(join(resolve(folder), 'package.json'));
  return { main: load('replicated-db'), pg: load('replicated-db/pg'), mysql2: load('replicated-db/mysql2') };
}
