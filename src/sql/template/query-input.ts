import type { SqlDialect } from '../statement.js';
import { partsOf, type SqlFragment } from './fragment.js';
import { type RenderedSql, render } from './render.js';
import { invalidSql } from './tag.js';

/** A text with the dialect's own placeholders, and their values. */
export interface TextWithValues {
  readonly text: string;
  readonly values?: readonly unknown[] | undefined;
}

/** What `query` and `stream` take first. Only a string has its values second; the others have the options there. */
export type SqlInput = string | SqlFragment | TextWithValues;

/** pg's options for one query, which would change the result, and which `query` has no way to obey. */
const DRIVER_KEYS: readonly string[] = ['rowMode', 'types', 'binary', 'rowsAsArray', 'nestTables', 'typeCast'];

/** Turns anything but a string into text and values. `third` is the argument after the options, which must be absent. */
export function readSqlInput(input: unknown, dialect: SqlDialect, second?: unknown, third?: unknown): RenderedSql {
  const parts = partsOf(input);
  const { text, values, sql } = (input ?? {}) as { text?: unknown; values?: unknown; sql?: unknown };
  if (!parts && typeof text !== 'string')
    throw invalidSql(
      `The SQL must be text, a sql template or { text, values }, not ${input === null ? 'null' : typeof input}`,
    );
  if (Array.isArray(second) || third !== undefined)
    throw invalidSql('A sql template or { text, values } holds its own values, so the options come second');
  if (parts) return render(parts, dialect);
  if (values !== undefined && values !== null && !Array.isArray(values))
    throw invalidSql(`The values must be a list, not ${typeof values}`);
  const ignored = DRIVER_KEYS.find((key) => key in (input as object));
  if (ignored) throw invalidSql(`${ignored} is an option of the driver. Use a stand-in pool for it`);
  // The tags of other libraries give `text` with $1 and `sql` with question marks.
  return {
    text: dialect === 'mysql' && typeof sql === 'string' ? sql : (text as string),
    values: values ? [...values] : undefined,
  };
}
