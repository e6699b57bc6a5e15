import { effectOf, isSystemRelation } from '../../sql/builtins/effects.js';
import { isBuiltinName } from '../../sql/builtins/names.js';
import type { SqlDialect } from '../../sql/statement.js';

/** What using a function, procedure or relation may do: a set of the bits below. */
export type Effects = number;

/** Its definition shows a write. */
export const WRITES: Effects = 1;
/** It is not declared to be harmless, so it counts as a write. */
export const VOLATILE: Effects = 2;
/** Not all that it runs can be seen. */
export const OPAQUE: Effects = 4;
export const NEEDS_PRIMARY: Effects = 8;
/** Takes or releases an advisory or named lock. */
export const LOCKS: Effects = 16;
export const LEAVES_STATE: Effects = 32;
/** Replicas lack its rows: an unlogged table or a sequence. */
export const UNREPLICATED: Effects = 64;
/** Shows the statistics or sessions of the server that is asked. */
export const STATISTICS: Effects = 128;
/** It has a definition, which DDL may replace: a user's routine or view. */
export const DEFINED: Effects = 256;
/** Two runs may give different answers. */
export const VARIES: Effects = 512;

/**
 * The columns of a table by which one row is found, by the same plan for every value. Each says whether a parameter of
 * its type stays right, or fails, when the column's type is changed.
 */
export type TableKeys = ReadonlyMap<string, boolean>;

/**
 * What is known of a database's objects. Names are lower-case. Each is there as `schema.name`, and as `name`, which
 * stands for all the objects of that name, since any of them may be on a connection's search path.
 */
export interface Catalog {
  readonly dialect: SqlDialect;
  /** The server's own names: PostgreSQL's functions, without their schema, or MySQL's system variables. */
  readonly builtins: ReadonlySet<string>;
  readonly functions: ReadonlyMap<string, Effects>;
  readonly procedures: ReadonlyMap<string, Effects>;
  /** Views, sequences and unlogged tables. */
  readonly relations: ReadonlyMap<string, Effects>;
  readonly tables: ReadonlyMap<string, TableKeys>;
}

export function bareName(name: string): string {
  return name.slice(name.lastIndexOf('.') + 1);
}

export function isBuiltin({ dialect, builtins }: Pick<Catalog, 'dialect' | 'builtins'>, name: string): boolean {
  if (dialect === 'mysql') return isBuiltinName(name, dialect) || effectOf(name, true) !== undefined;
  const bare = name.startsWith('pg_catalog.') ? bareName(name) : name;
  return builtins.has(bare) || isBuiltinName(bare, dialect);
}

/** Undefined for a function that is not known. What the built-in ones do is the classifier's business. */
export function effectsOfFunction(catalog: Catalog, name: string): Effects | undefined {
  return catalog.functions.get(name) ?? (isBuiltin(catalog, name) ? 0 : undefined);
}

/** Undefined for a name that is not known, which may be a view's. */
export function effectsOfRelation(catalog: Catalog, name: string): Effects | undefined {
  const isPlain = catalog.tables.has(name) || isSystemRelation(name, catalog.dialect === 'mysql');
  return catalog.relations.get(name) ?? (isPlain ? 0 : undefined);
}
