import type { TokenCursor } from '../lexing/token-cursor.js';
import type { Findings } from '../parsing/findings.js';
import { readQuery } from '../parsing/query.js';

const FLOW_WORDS: ReadonlySet<string> = new Set(['if', 'case', 'loop', 'while', 'repeat', 'for']);
const QUERY_WORDS: ReadonlySet<string> = new Set(['select', 'with', 'insert', 'replace', 'update', 'delete', 'merge']);

/** Tokens that show a body to be one statement that is no query. */
const SIMPLE_BODY: ReadonlySet<string> = new Set(['return', 'call', 'create', 'alter', 'drop', '=', ':=']);

/** At the first word of one of MariaDB's compound statements outside a routine? */
export function startsCompound(cursor: TokenCursor): boolean {
  if (cursor.is('begin')) return cursor.peek(1) === 'not';
  return FLOW_WORDS.has(cursor.token) || cursor.is('declare') || (cursor.isWord() && cursor.peek(1) === ':');
}

/** Moves from within the header of a routine, trigger or event to its body, or to the end if it has no blocks. */
export function seekBody(cursor: TokenCursor): void {
  while (!cursor.atEnd()) {
    const { token } = cursor;
    const next = cursor.peek(1);
    if (token === '(') {
      cursor.skipBrackets();
      continue;
    }
    if (!cursor.mysql) {
      if (token === 'begin' && next === 'atomic') return;
    } else if (SIMPLE_BODY.has(token)) cursor.seek(';');
    else if (token === 'begin' || QUERY_WORDS.has(token)) return;
    else if (FLOW_WORDS.has(token) && next !== 'each') return;
    cursor.advance();
  }
}

/** Moves past `HANDLER FOR` and its conditions, to the statement that handles them. */
function skipHandlerConditions(cursor: TokenCursor): void {
  cursor.advance();
  do {
    cursor.advance();
    if (cursor.word() === 'sqlstate') cursor.seek('<string>');
    cursor.accept('not');
    cursor.advance();
  } while (cursor.is(','));
}

/** Moves to where the next nested statement can start, and says whether the last thing passed was END REPEAT. */
function skipToNextStatement(cursor: TokenCursor): boolean {
  for (let caseExpressions = 0; !cursor.atEnd(); cursor.advance()) {
    if (cursor.is('case')) caseExpressions++;
    else if (cursor.is('end') && caseExpressions > 0) caseExpressions--;
    else if (cursor.accept('end', 'repeat')) return true;
    else if (cursor.is('handler') && cursor.peek(1) === 'for') {
      skipHandlerConditions(cursor);
      break;
    } else if (caseExpressions === 0 && (cursor.accept('then') || cursor.accept('do'))) break;
  }
  return false;
}

/**
 * Reads a statement with all the statements nested in it, and stops at the semicolon after its last END.
 * BEGIN and END are not reserved on MySQL, so they only count where a statement can start.
 */
export function readCompound(cursor: TokenCursor, found: Findings): void {
  let blocks = 0;
  while (!cursor.is('<end>') && !(cursor.is(';') && blocks <= 0)) {
    const { token } = cursor;
    if (token === ';' || token === 'else') cursor.shift();
    else if (cursor.peek(1) === ':') cursor.advance(2);
    else if (QUERY_WORDS.has(token)) {
      readQuery(cursor, found);
      cursor.seek(';');
    } else if (token === 'end') {
      blocks--;
      cursor.seek(';');
    } else if (token === 'begin' || token === 'loop' || token === 'repeat') {
      blocks++;
      cursor.advance();
      if (!cursor.accept('not', 'atomic')) cursor.accept('atomic');
    } else {
      if (FLOW_WORDS.has(token)) blocks++;
      cursor.advance();
      if (skipToNextStatement(cursor)) blocks--;
    }
  }
}
