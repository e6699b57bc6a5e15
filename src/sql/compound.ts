import type { Cursor } from './cursor.js';
import type { Findings } from './findings.js';
import { readQuery } from './query.js';

const FLOW_WORDS: ReadonlySet<string> = new Set(['if', 'case', 'loop', 'while', 'repeat', 'for']);
const QUERY_WORDS: ReadonlySet<string> = new Set(['select', 'with', 'insert', 'replace', 'update', 'delete', 'merge']);
const BEFORE_STATEMENT: ReadonlySet<string> = new Set(['begin', 'atomic', 'loop', 'repeat', 'then', 'else', 'do', ':']);

/** At the first word of one of MariaDB's compound statements outside a routine? */
export function startsCompound(cursor: Cursor): boolean {
  if (cursor.is('begin')) return cursor.peek(1) === 'not';
  return FLOW_WORDS.has(cursor.token) || cursor.is('declare') || (cursor.isWord() && cursor.peek(1) === ':');
}

/** Moves from within the header of a routine, trigger or event to its body, or to the end if it has no blocks. */
export function seekBody(cursor: Cursor): void {
  while (!cursor.atEnd()) {
    const { token } = cursor;
    const next = cursor.peek(1);
    if (token === '(') {
      cursor.skipBrackets();
      continue;
    }
    if (!cursor.mysql) {
      if (token === 'begin' && next === 'atomic') return;
    } else if (token === 'return' || token === 'call' || token === '=' || token === ':=') cursor.seek(';');
    else if (token === 'begin' || QUERY_WORDS.has(token)) return;
    else if (FLOW_WORDS.has(token) && next !== 'each') return;
    cursor.advance();
  }
}

/** Reads a statement with all the statements nested in it, and stops at the semicolon after its last END. */
export function readCompound(cursor: Cursor, found: Findings): void {
  let blocks = 0;
  let caseExpressions = 0;
  let atStart = true;
  // BEGIN and END are not reserved on MySQL, so they only count where a statement can start, or in a handler.
  let declaring = false;
  while (!cursor.is('<end>') && !(cursor.is(';') && blocks === 0)) {
    const { token } = cursor;
    if (atStart && QUERY_WORDS.has(token)) {
      readQuery(cursor, found);
      atStart = false;
      continue;
    }
    if (token === ';') {
      caseExpressions = 0;
      declaring = false;
    } else if (token === 'end' && (atStart || cursor.peek(1) === 'repeat') && caseExpressions === 0) {
      blocks = Math.max(0, blocks - 1);
      if (FLOW_WORDS.has(cursor.peek(1))) cursor.advance();
      cursor.advance();
      atStart = false;
      continue;
    } else if (atStart && token === 'declare') declaring = true;
    else if (token === 'begin' && (atStart || (declaring && cursor.peek(-1) !== 'declare'))) blocks++;
    else if (atStart && FLOW_WORDS.has(token)) blocks++;
    else if (token === 'case') caseExpressions++;
    else if (token === 'end' && caseExpressions > 0) caseExpressions--;
    // `SET x = REPEAT(…)` and `DO f()` start no statement.
    const isCall: boolean = !atStart && token === 'repeat';
    const isDoStatement: boolean = atStart && token === 'do';
    const isColumn: boolean = token === 'begin' && !atStart && !declaring;
    atStart =
      token === ';' || (caseExpressions === 0 && BEFORE_STATEMENT.has(token) && !isCall && !isDoStatement && !isColumn);
    if (token === 'begin') declaring = false;
    cursor.shift();
  }
}
