import { effectOfTable } from '../builtins/effects.js';
import type { TokenCursor } from '../lexing/token-cursor.js';
import type { Findings } from './findings.js';

const TEMP_SCHEMA: string = 'pg_temp.';

export function addTable(name: string, found: Findings): void {
  found.tables.add(name);
  const effect = effectOfTable(name);
  if (effect === 'primary') found.require('primary-read', 'state of the primary');
  else if (effect === 'statistics') found.noteStatistics();
  else if (effect === 'varies') found.varies = true;
}

/** Steps over `[IF [NOT] EXISTS] [ONLY] name` and records the table, if one is next. */
export function takeTable(cursor: TokenCursor, found: Findings): string | undefined {
  if (cursor.accept('if', 'not')) cursor.advance();
  else cursor.accept('if', 'exists');
  if (!cursor.mysql) cursor.accept('only');
  if (!cursor.isWord()) return undefined;
  const name = cursor.takeName();
  addTable(name, found);
  return name;
}

/** Reads to the end of the statement, taking the table at the start of each item of a comma list. */
export function takeTableList(cursor: TokenCursor, found: Findings): string[] {
  const names: string[] = [];
  do {
    const name = takeTable(cursor, found);
    if (name !== undefined) names.push(name);
    while (!cursor.atEnd() && !cursor.is(',')) {
      if (cursor.is('(')) cursor.skipBrackets();
      else cursor.advance();
    }
  } while (cursor.accept(','));
  return names;
}

/** Steps over `[GLOBAL | LOCAL] TEMP[ORARY]` or `UNLOGGED`, and says whether the table is temporary. */
export function takePersistence(cursor: TokenCursor): boolean {
  if ((cursor.is('global') || cursor.is('local')) && (cursor.peek(1) === 'temp' || cursor.peek(1) === 'temporary')) {
    cursor.advance();
  }
  // In `SELECT … INTO temp FROM …` the word is the name of the table.
  if (!cursor.isWord(1) || cursor.peek(1) === 'from') return false;
  cursor.accept('unlogged');
  return cursor.accept('temp') || cursor.accept('temporary');
}

export function isInTempSchema(name: string): boolean {
  return name.startsWith(TEMP_SCHEMA);
}

export function holdTempTable(action: 'take' | 'release', name: string, found: Findings): void {
  found.hold('temp-table', action, isInTempSchema(name) ? name.slice(TEMP_SCHEMA.length) : name);
}
