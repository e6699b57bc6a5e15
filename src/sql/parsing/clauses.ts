// Words inside a query that matter wherever they stand. Each reader starts at its word and moves past it.

import { words } from '../lexing/keywords.js';
import type { TokenCursor } from '../lexing/token-cursor.js';
import { askSequenceValue, generateValue, readSystemVariable } from './calls.js';
import type { Findings } from './findings.js';
import { holdTempTable, isInTempSchema, takePersistence, takeTable } from './tables.js';

const RELATIVE_TIME: RegExp = /^(?:now|today|tomorrow|yesterday)$/;
const MAX_RELATIVE_TIME_LENGTH: number = "'yesterday'".length;

const NEVER_CALLED: string = `all and any array as between by case cast default distinct else except exists for from
  group having in intersect interval into is lateral like limit not on or row select set some then to union using
  values varying when where with`;
const NEVER_CALLED_IN_POSTGRES: ReadonlySet<string> = new Set(words(`${NEVER_CALLED} cube offset only rollup time`));
const NEVER_CALLED_IN_MYSQL: ReadonlySet<string> = new Set(
  words(`${NEVER_CALLED} div index key match partition value xor`),
);

/** Words of the lists above that PostgreSQL also takes for the name of a function, where an operand is due. */
const CALLABLE_IN_POSTGRES: ReadonlySet<string> = new Set(words('by cube is join like rollup set varying'));
const BEFORE_OPERAND: ReadonlySet<string> = new Set(
  words(`( [ , = := : <operator> all and between by case distinct else for from having in like limit not offset on or
    return returning select then to when where zone`),
);

const AFTER_SELECT_LIST: ReadonlySet<string> = new Set(
  words('into from where group having window union intersect except order limit offset fetch for'),
);

/** At a keyword that, where it stands, can only be the name of a user's function, as in `SELECT set(1)`. */
export function isKeywordCall(cursor: TokenCursor): boolean {
  const before = cursor.peek(-1);
  if (cursor.mysql || cursor.peek(1) !== '(' || !CALLABLE_IN_POSTGRES.has(cursor.token)) return false;
  return BEFORE_OPERAND.has(before) && !(cursor.is('like') && before === 'not');
}

/** The current word is followed by a bracket: is it syntax rather than the name of a function? */
export function isSyntaxBeforeBracket(cursor: TokenCursor, inWrite: boolean): boolean {
  const before = cursor.peek(-1);
  if (isKeywordCall(cursor)) return false;
  switch (cursor.token) {
    case '<name>':
    case '<quoted>':
      return false;
    case 'over':
    case 'filter':
    case 'against':
      return before === ')';
    case 'conflict':
      return inWrite && before === 'on';
    case 'insert':
      return inWrite && !cursor.mysql && before === 'then';
    case 'zone':
      return before === 'time';
    case 'sets':
      return cursor.word(-1) === 'grouping';
    default:
      return (cursor.mysql ? NEVER_CALLED_IN_MYSQL : NEVER_CALLED_IN_POSTGRES).has(cursor.token);
  }
}

/** At FROM. */
export function followsIsDistinct(cursor: TokenCursor): boolean {
  return cursor.peek(-1) === 'distinct' && (cursor.peek(-2) === 'is' || cursor.peek(-2) === 'not');
}

/** At TABLE, which PostgreSQL also accepts as a column alias. */
export function isTableQuery(cursor: TokenCursor): boolean {
  return cursor.isWord(1) && !AFTER_SELECT_LIST.has(cursor.peek(1));
}

/** At FOR. */
export function isLockClause(cursor: TokenCursor): boolean {
  const next = cursor.peek(1);
  return next === 'update' || next === 'share' || next === 'key' || (next === 'no' && cursor.peek(2) === 'key');
}

/** `SELECT … INTO` a variable, a file or a new table. */
export function readInto(cursor: TokenCursor, found: Findings): void {
  cursor.advance();
  if (cursor.is('<@>')) {
    found.assignVariable();
    return;
  }
  found.require('write', 'SELECT INTO');
  if (cursor.mysql) return;
  const temporary = takePersistence(cursor);
  found.changesSchema ||= !found.notExecuted && !temporary;
  cursor.accept('table');
  const name = takeTable(cursor, found);
  if (name !== undefined && (temporary || isInTempSchema(name))) holdTempTable('take', name, found);
}

/** Notes what the current token says by itself or with the next few. Does not move the cursor. */
export function noteMarker(cursor: TokenCursor, found: Findings): void {
  switch (cursor.token) {
    case '<string>':
      if (cursor.mysql || cursor.end() - cursor.start() > MAX_RELATIVE_TIME_LENGTH) break;
      found.varies ||= RELATIVE_TIME.test(cursor.word());
      break;
    case '<@>':
      found.varies = true;
      if (cursor.peek(1) === ':=') found.assignVariable();
      else found.require('primary-read', 'user variable');
      break;
    case '<@@>':
      readSystemVariable(cursor.word(), found);
      break;
    case 'lock':
      if (cursor.peek(1) === 'in' && cursor.peek(2) === 'share') found.require('primary-read', 'lock clause');
      break;
    case 'next':
    case 'previous':
      if (cursor.peek(1) !== 'value' || cursor.peek(2) !== 'for') break;
      if (cursor.token === 'next') generateValue('NEXT VALUE FOR', found);
      else askSequenceValue('PREVIOUS VALUE FOR', found);
      break;
    case 'sql_calc_found_rows':
      found.expectsLookBack ||= cursor.mysql && !found.notExecuted;
      found.varies = true;
      break;
    case 'uescape':
      if (cursor.peek(-1) === '<quoted>') found.require('write', 'name with custom escapes');
      break;
    case 'user':
      found.varies ||= !cursor.mysql;
      break;
    case 'current_catalog':
    case 'current_date':
    case 'current_role':
    case 'current_schema':
    case 'current_time':
    case 'current_timestamp':
    case 'current_user':
    case 'localtime':
    case 'localtimestamp':
    case 'session_user':
    case 'system_user':
    case 'tablesample':
    case 'utc_date':
    case 'utc_time':
    case 'utc_timestamp':
      found.varies = true;
  }
}

/** MariaDB's Oracle mode reads `s.nextval` and `s.currval` as calls. The cursor is after a dotted name. */
export function noteSequenceSuffix(cursor: TokenCursor, found: Findings): void {
  if (cursor.end(-1) - cursor.start(-1) !== 'nextval'.length) return;
  const suffix = cursor.word(-1);
  if (suffix === 'nextval') generateValue('function nextval', found);
  else if (suffix === 'currval') askSequenceValue(suffix, found);
}
