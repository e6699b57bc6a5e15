import { ReplicatedDatabaseError } from '../../base/errors.js';
import { type Part, partsOf, SqlFragment } from './fragment.js';

export interface SqlTag {
  /** Each `${…}` becomes a placeholder, unless it is itself a fragment. */
  (texts: TemplateStringsArray, ...values: unknown[]): SqlFragment;
  /** Values or fragments with commas between, as for `IN (…)`. There must be at least one. */
  list(items: readonly unknown[]): SqlFragment;
  /** Values or fragments with `separator` between. None give an empty fragment. */
  join(items: readonly unknown[], separator: SqlFragment): SqlFragment;
  /** `(a, b) VALUES (…), (…)`. The columns are all the rows' keys unless given; what a row lacks is `DEFAULT`. */
  rows<R extends object>(rows: R | readonly R[], columns?: readonly (keyof R & string)[]): SqlFragment;
  /** A quoted name. Several are joined by dots; a dot within one is part of it. */
  identifier(...names: [string, ...string[]]): SqlFragment;
}

export function invalidSql(message: string): Error {
  return new ReplicatedDatabaseError('INVALID_ARGUMENT', message);
}

function toPart(value: unknown): Part {
  const parts = partsOf(value);
  return parts ? { kind: 'fragment', parts } : { kind: 'value', value };
}

function toIdentifier(name: unknown): Part {
  if (typeof name === 'string' && name !== '' && !name.includes('\0')) return { kind: 'identifier', name };
  throw invalidSql('An identifier must be text that is not empty and has no NUL character');
}

function separated(parts: readonly Part[], separator: Part): Part[] {
  return parts.flatMap((part, index) => (index === 0 ? [part] : [separator, part]));
}

function bracketed(parts: readonly Part[]): Part {
  return { kind: 'fragment', parts: ['(', ...separated(parts, ', '), ')'] };
}

function toParts(helper: string, items: unknown): Part[] {
  if (Array.isArray(items)) return Array.from(items, toPart);
  throw invalidSql(`${helper} takes an array, not ${typeof items}`);
}

function tag(texts: TemplateStringsArray, ...values: unknown[]): SqlFragment {
  if (!Array.isArray(texts) || !Array.isArray(texts.raw) || texts.length !== values.length + 1)
    throw invalidSql('sql is a template tag: write sql`…`, without brackets');
  const parts: Part[] = [];
  for (const [index, text] of texts.entries()) {
    if (typeof text !== 'string')
      throw invalidSql('The template has a backslash that JavaScript cannot read. Double it');
    parts.push(text);
    if (index < values.length) parts.push(toPart(values[index]));
  }
  return new SqlFragment(parts);
}

function list(items: readonly unknown[]): SqlFragment {
  const parts = toParts('sql.list', items);
  // No stand-in is right for both IN and NOT IN.
  if (parts.length === 0) throw invalidSql('sql.list needs at least one item, as SQL has no empty list');
  return new SqlFragment(separated(parts, ', '));
}

function join(items: readonly unknown[], separator: SqlFragment): SqlFragment {
  if (!partsOf(separator)) throw invalidSql('The separator of sql.join must be a fragment, such as sql` AND `');
  return new SqlFragment(separated(toParts('sql.join', items), toPart(separator)));
}

function rows(given: object | readonly object[], columns?: readonly string[]): SqlFragment {
  const all: readonly Readonly<Record<string, unknown>>[] = Array.isArray(given) ? Array.from(given) : [given];
  if (all.some((row) => typeof row !== 'object' || row === null || Array.isArray(row)))
    throw invalidSql('Each row of sql.rows must be an object of columns and their values');
  if (columns !== undefined && !Array.isArray(columns)) throw invalidSql('The columns of sql.rows must be an array');
  const names: readonly string[] = columns ?? [...new Set(all.flatMap((row) => Object.keys(row)))];
  if (all.length === 0 || names.length === 0) throw invalidSql('sql.rows needs at least one row and one column');
  const cell = (row: Readonly<Record<string, unknown>>, name: string): Part => {
    // A column may be named like a member of every object.
    const value = Object.hasOwn(row, name) || !(name in Object.prototype) ? row[name] : undefined;
    return value === undefined ? 'DEFAULT' : toPart(value);
  };
  const tuples = all.map((row) => bracketed(names.map((name) => cell(row, name))));
  return new SqlFragment([bracketed(names.map(toIdentifier)), ' VALUES ', ...separated(tuples, ', ')]);
}

function identifier(first: string, ...rest: string[]): SqlFragment {
  return new SqlFragment(separated([first, ...rest].map(toIdentifier), '.'));
}

/** Builds a statement whose values can never become SQL. */
export const sql: SqlTag = Object.freeze(Object.assign(tag, { list, join, rows, identifier }));
