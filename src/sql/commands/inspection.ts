import { words } from '../lexing/keywords.js';
import type { TokenCursor } from '../lexing/token-cursor.js';
import type { Findings } from '../parsing/findings.js';
import { readExpression } from '../parsing/query.js';
import { takeTable } from '../parsing/tables.js';

const OFF: RegExp = /^(?:false|off|0)$/;
const EXPLAINABLE: ReadonlySet<string> = new Set(
  words('( select with values table insert replace update delete merge create declare execute refresh'),
);
const PLAIN_OPTIONS: ReadonlySet<string> = new Set(['verbose', 'extended', 'partitions']);
/** Forms of SHOW about the binary log, the attached replicas, or connections. */
const SHOWN_BY_PRIMARY: ReadonlySet<string> = new Set(
  words(`master binary binlog replicas processlist profile profiles explain analyze open engine`),
);

/** After SHOW. */
export function readShow(cursor: TokenCursor, found: Findings): void {
  found.varies = true;
  found.require('read', 'SHOW');
  if (!cursor.mysql) return;
  if (cursor.word() === 'count') cursor.advance(4);
  while (cursor.is('extended') || cursor.word() === 'full') cursor.advance();
  const subject = cursor.takeWord();
  if (subject === 'warnings' || subject === 'errors') {
    found.lookBack(`SHOW ${subject.toUpperCase()}`, found.statements > 1);
  } else if (SHOWN_BY_PRIMARY.has(subject) || cursor.word() === 'hosts')
    found.require('primary-read', `SHOW ${subject.toUpperCase()}`);
  else if (subject === 'status' || ((subject === 'session' || subject === 'local') && cursor.word() === 'status')) {
    found.require('primary-read', 'SHOW STATUS');
  } else if (subject === 'create') {
    if (cursor.accept('table') || cursor.accept('view') || cursor.accept('sequence')) takeTable(cursor, found);
  } else if (/^(?:columns|fields|index|indexes|keys)$/.test(subject) && cursor.isWord(1)) {
    const namesSchema = cursor.peek(2) === 'from' || cursor.peek(2) === 'in';
    cursor.advance();
    if (namesSchema) found.tables.add(`${cursor.word(2)}.${cursor.word()}`);
    else takeTable(cursor, found);
  }
  if (cursor.seek('where')) readExpression(cursor, found);
}

function isAnalyze(cursor: TokenCursor): boolean {
  const word = cursor.isWord() ? cursor.word() : '';
  return word === 'analyze' || word === 'analyse';
}

/** Steps over the options of EXPLAIN or of MariaDB's ANALYZE, and says whether they make it run the statement. */
export function takeExplainOptions(cursor: TokenCursor, found: Findings): boolean {
  let runs = false;
  if (cursor.is('(') && !EXPLAINABLE.has(cursor.peek(1))) {
    for (; !cursor.atEnd() && !cursor.accept(')'); cursor.advance()) {
      if (isAnalyze(cursor) && !OFF.test(cursor.word(1))) runs = true;
    }
  }
  for (;;) {
    if (cursor.accept('analyze') || cursor.accept('analyse')) runs = true;
    else if (cursor.accept('format', '=')) cursor.advance();
    else if (cursor.accept('into', '<@>')) found.assignVariable();
    else if (cursor.accept('for', 'schema')) cursor.advance();
    else if (PLAIN_OPTIONS.has(cursor.token) && EXPLAINABLE.has(cursor.peek(1))) {
      cursor.advance();
    } else return runs;
  }
}

export function isExplainable(cursor: TokenCursor): boolean {
  return EXPLAINABLE.has(cursor.token);
}

/** After the options, where no statement follows: MySQL's `DESCRIBE t` and `EXPLAIN FOR CONNECTION`. */
export function readDescribe(cursor: TokenCursor, found: Findings): void {
  if (!cursor.mysql || !cursor.isWord()) found.require('write', 'unknown statement');
  else if (cursor.is('for')) found.require('primary-read', 'EXPLAIN FOR CONNECTION');
  else takeTable(cursor, found);
}
