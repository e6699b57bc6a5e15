import type { TokenCursor } from '../lexing/token-cursor.js';
import type { ClausePosition } from './clause-position.js';
import type { Findings } from './findings.js';
import { takeTable } from './tables.js';

const MYSQL_MODIFIERS: ReadonlySet<string> = new Set(['low_priority', 'high_priority', 'delayed', 'ignore']);

/** In `DELETE FROM a, b USING …` the names before USING may be aliases. */
function startsDeleteUsing(cursor: TokenCursor): boolean {
  const afterName = cursor.peek(2);
  return (
    cursor.is('from') &&
    (afterName === 'using' || afterName === ',' || (afterName === '.' && cursor.peek(3) === '<operator>'))
  );
}

/**
 * Steps over the opening of an INSERT, REPLACE, MERGE, UPDATE or DELETE, if one is next, and says where that leaves
 * the reader. Only for places where a statement may start: elsewhere these words are columns or functions.
 */
export function readWriteVerb(cursor: TokenCursor, found: Findings): ClausePosition | undefined {
  const verb = cursor.token;
  const inserts = verb === 'insert' || verb === 'replace' || verb === 'merge';
  if (!inserts && verb !== 'update' && verb !== 'delete') return undefined;
  found.require('write', verb.toUpperCase());
  do cursor.advance();
  while (cursor.mysql && MYSQL_MODIFIERS.has(cursor.token));
  if (inserts) {
    found.noteGenerator();
    cursor.accept('into');
  } else if (cursor.mysql) {
    // MySQL's UPDATE and DELETE take whole joins.
    if (verb === 'update') return 'table';
    return startsDeleteUsing(cursor) && cursor.seek('using') ? 'alias' : 'query';
  } else cursor.accept('from');
  takeTable(cursor, found);
  return verb === 'insert' || verb === 'replace' ? 'query' : 'alias';
}
