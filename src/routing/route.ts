import {
  type Catalog,
  type Effects,
  LOCKS,
  NEEDS_PRIMARY,
  STATISTICS,
  UNREPLICATED,
  VOLATILE,
  WRITES,
} from '../engines/catalog/catalog.js';
import type { Statement } from '../sql/statement.js';
import { READ_POOL, WRITE_POOL } from './pool-names.js';

/** Names of tables and functions are lower-case, as `name` or `schema.name`. */
export interface RoutingSettings {
  readonly reads: 'replica' | 'primary';
  readonly primaryTables: readonly string[];
  readonly primaryFunctions: readonly string[];
  readonly replicaFunctions: readonly string[];
  readonly groupTables: ReadonlyMap<string, string>;
  readonly pinReplica: boolean;
}

/** Where a statement should run, before a node is picked. */
export interface Route {
  readonly pool: string;
  /** It may change something: it is never sent twice, and later reads must see it. */
  readonly write: boolean;
  readonly reason: string;
}

/** A route by the statement alone. What is not `binding` gives way to the caller's preference. */
export interface Verdict extends Route {
  readonly binding: boolean;
}

/** What the caller asked for, by an option or a scope. */
export interface ReadPreference {
  /** `write` for the primary, `read` for any replica, or a group. */
  readonly pool: string;
  readonly reason: string;
}

export const REFUSED_BY_REPLICA: Verdict = onPrimary(true, 'a replica refused it');

export function routeByStatement(
  statement: Statement,
  settings: RoutingSettings,
  catalog: Catalog | undefined,
): Verdict {
  const { access, reason, tables, functions } = statement;
  if (access === 'write') return onPrimary(true, reason);

  const listedFunction = functions.find((name) => isListed(settings.primaryFunctions, name));
  if (listedFunction) return onPrimary(true, `function ${listedFunction} is in routing.primaryFunctions`);
  const functionWith = (effects: Effects): string | undefined =>
    functions.find((name) => (catalog?.functions.get(name) ?? 0) & effects);
  const relationWith = (effects: Effects): string | undefined =>
    tables.find((name) => (catalog?.relations.get(name) ?? 0) & effects);
  const nameWith = (effects: Effects): string | undefined => functionWith(effects) ?? relationWith(effects);

  const writingFunction = functionWith(WRITES | VOLATILE);
  if (writingFunction) return onPrimary(true, `function ${writingFunction} may write`);
  const writingView = relationWith(WRITES | VOLATILE);
  if (writingView) return onPrimary(true, `view ${writingView} calls a function that may write`);

  if (access === 'primary-read') return onPrimary(false, reason);
  const locking = nameWith(LOCKS);
  if (locking) return onPrimary(false, `${locking} takes or releases a lock`);
  const unreplicated = relationWith(UNREPLICATED);
  if (unreplicated) return onPrimary(false, `${unreplicated} is unlogged or a sequence`);
  const stateful = nameWith(NEEDS_PRIMARY | UNREPLICATED);
  if (stateful) return onPrimary(false, `${stateful} reads state of the primary`);
  const listedTable = tables.find((name) => isListed(settings.primaryTables, name));
  if (listedTable) return onPrimary(false, `table ${listedTable} is in routing.primaryTables`);

  for (const [listed, pool] of settings.groupTables) {
    const table = tables.find((name) => isSameName(listed, name));
    if (table) return { pool, write: false, binding: false, reason: `table ${table} is in routing.groupTables` };
  }
  // Not binding, so that a replica's own statistics can still be asked for.
  if (statement.readsStatistics || nameWith(STATISTICS))
    return { pool: WRITE_POOL, write: false, binding: false, reason: 'each server has its own statistics' };
  return defaultRead(settings, reason);
}

export function defaultRead({ reads }: RoutingSettings, reason: string): Verdict {
  if (reads === 'replica') return { pool: READ_POOL, write: false, binding: false, reason };
  return { pool: WRITE_POOL, write: false, binding: false, reason: 'routing.reads is primary' };
}

export function route(verdict: Verdict, preference: ReadPreference | undefined): Route {
  if (!preference || verdict.binding) return verdict;
  // Asking for a replica does not take a table away from its group.
  if (preference.pool === READ_POOL && verdict.pool !== WRITE_POOL) return verdict;
  return { pool: preference.pool, write: false, reason: preference.reason };
}

export function onPrimary(write: boolean, reason: string): Verdict {
  return { pool: WRITE_POOL, write, binding: true, reason };
}

/** Names match when their last parts do, unless both have a schema and those differ. */
export function isSameName(a: string, b: string): boolean {
  return a === b || a.endsWith(`.${b}`) || b.endsWith(`.${a}`);
}

function isListed(listed: readonly string[], name: string): boolean {
  return listed.some((each) => isSameName(each, name));
}
