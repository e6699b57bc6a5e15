import { words } from './lexing/keywords.js';
import { usualMode } from './lexing/modes.js';
import { TokenCursor } from './lexing/token-cursor.js';

/**
 * The forms of a PostgreSQL read that mean the same, and get the same plan, when they are prepared:
 * - `fixed`: no parameter can reach the planner, as there is none or no FROM.
 * - `lookup`: one table is searched by `column = $n`, which holds if the catalog shows the column to be a key.
 *   `returnsColumn` says that the column is in the result, so the server refuses the statement once its type changes.
 */
export type PlanShape =
  | { readonly kind: 'fixed' | 'other' }
  | { readonly kind: 'lookup'; readonly column: string; readonly returnsColumn: boolean };

const FIXED: PlanShape = { kind: 'fixed' };
const OTHER: PlanShape = { kind: 'other' };

/** A prepared statement does not notice when a user's type that it names is replaced. */
const BUILTIN_TYPES: ReadonlySet<string> = new Set(
  words(`bigint bool boolean bytea char character date decimal double float float4 float8 int int2 int4 int8 integer
    interval json jsonb numeric real smallint text time timestamp timestamptz uuid varchar`),
);

/** Says which form a read has. Takes linear time. */
export function planShapeOf(sql: string): PlanShape {
  const cursor = new TokenCursor(sql, usualMode('postgres'));
  const castDepths = new Set<number>();
  let depth = 0;
  let parameters = 0;
  let sources = 0;
  for (; !cursor.is('<end>'); cursor.shift()) {
    const { token } = cursor;
    if (token === '<placeholder>') parameters++;
    else if (token === 'from' || token === 'table') sources++;
    else if (token === ')') castDepths.delete(depth--);
    else if (token === '(') {
      depth++;
      if (cursor.peek(-1) === 'cast') castDepths.add(depth);
    } else if (token === '::' || (token === 'as' && castDepths.has(depth))) {
      if (!BUILTIN_TYPES.has(cursor.word(1)) || cursor.peek(2) === '.') return OTHER;
    } else if (token === '<string>' && !(cursor.peek(-1) === '(' && cursor.word(-2) === 'current_setting')) {
      // A literal gets its value once, when it is parsed: 'now', '[today,)', the label of an enum.
      return OTHER;
    }
  }
  if (parameters === 0 || sources === 0) return FIXED;
  return sources === 1 ? readLookup(new TokenCursor(sql, usualMode('postgres'))) : OTHER;
}

/** `SELECT … FROM table WHERE conditions [LIMIT n] [OFFSET n]` */
function readLookup(cursor: TokenCursor): PlanShape {
  const returned = cursor.accept('select') ? readSelectList(cursor) : undefined;
  if (!returned || !cursor.accept('from') || !cursor.isWord()) return OTHER;
  cursor.takeName();
  if (cursor.accept('as') || cursor.is('<name>') || cursor.is('<quoted>')) cursor.advance();
  const column = cursor.accept('where') ? readConditions(cursor) : undefined;
  while (cursor.accept('limit') || cursor.accept('offset')) {
    if (!cursor.accept('<number>') && !cursor.accept('<placeholder>')) return OTHER;
  }
  if (column === undefined || !cursor.atEnd()) return OTHER;
  return { kind: 'lookup', column, returnsColumn: returned.has(column) || returned.has('*') };
}

/** The columns that are returned as they are; undefined if the list has a parameter. */
function readSelectList(cursor: TokenCursor): Set<string> | undefined {
  const returned = new Set<string>();
  do {
    const column = takeColumn(cursor);
    if (cursor.is(',') || cursor.is('from') || cursor.is('as')) returned.add(column ?? '');
    for (let depth = 0; !cursor.atEnd() && (depth > 0 || !(cursor.is(',') || cursor.is('from'))); cursor.advance()) {
      if (cursor.is('<placeholder>')) return undefined;
      if (cursor.is('(') || cursor.is('[')) depth++;
      else if (cursor.is(')') || cursor.is(']')) depth--;
    }
  } while (cursor.accept(','));
  return returned;
}

/** Steps over a column or `*`, with whatever qualifies it, if one is next. */
function takeColumn(cursor: TokenCursor): string | undefined {
  while (cursor.isWord() && cursor.peek(1) === '.') cursor.advance(2);
  return (cursor.isWord() && !cursor.is('from')) || cursor.word() === '*' ? cursor.takeWord() : undefined;
}

/** Conditions joined by AND, of which exactly one has a parameter. Returns the column of that one. */
function readConditions(cursor: TokenCursor): string | undefined {
  let key: string | undefined;
  do {
    while (cursor.accept('('));
    const column = cursor.accept('<number>') ? '' : takeColumn(cursor);
    if (cursor.accept('=', '<placeholder>') || (cursor.accept('in', '(') && cursor.accept('<placeholder>'))) {
      if (key !== undefined || !column) return undefined;
      key = column;
      if (cursor.accept('::')) cursor.advance();
    } else if (cursor.accept('is', 'not') || cursor.accept('is') || cursor.accept('=')) {
      if (!cursor.is('<number>') && !/^(?:null|true|false)$/.test(cursor.word())) return undefined;
      cursor.advance();
    }
    while (cursor.accept(')'));
  } while (cursor.accept('and'));
  return key;
}
