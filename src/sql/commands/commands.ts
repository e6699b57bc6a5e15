import { words } from '../lexing/keywords.js';
import type { Token } from '../lexing/lexer.js';
import type { TokenCursor } from '../lexing/token-cursor.js';
import type { Findings } from '../parsing/findings.js';
import { readExpression, readQuery } from '../parsing/query.js';
import { takeTable, takeTableList } from '../parsing/tables.js';
import type { Access } from '../statement.js';
import { readCompound, startsCompound } from './compound.js';
import {
  readBackup,
  readDeclare,
  readDiscard,
  readFlush,
  readHandler,
  readLock,
  readPrepare,
  readRelease,
  readUnlock,
} from './holds.js';
import { isExplainable, readDescribe, readShow, takeExplainOptions } from './inspection.js';
import { readSchemaChange } from './schema.js';
import { readMysqlSet, readPostgresSet, readReset, readUse } from './settings.js';
import { openTransaction, readEnding, readModes, readSavepoint, readXa } from './transactions.js';

/** Starts after the first word of a statement, and need not reach its end. */
type CommandReader = (cursor: TokenCursor, found: Findings) => void;
type Commands = Partial<Record<Token, CommandReader>>;

/** A command that needs at least `access`, with its first word as the reason. */
function needs(access: Access, readRest?: CommandReader): CommandReader {
  return (cursor: TokenCursor, found: Findings): void => {
    found.require(access, cursor.peek(-1).toUpperCase());
    readRest?.(cursor, found);
  };
}

function readBegin(cursor: TokenCursor, found: Findings): void {
  openTransaction('begin', readModes(cursor), cursor.mysql, found);
}

function readCopy(cursor: TokenCursor, found: Findings): void {
  if (cursor.accept('(')) {
    readQuery(cursor, found);
    cursor.advance();
  } else {
    takeTable(cursor, found);
    cursor.skipBrackets();
  }
  found.varies = true;
  if (!cursor.accept('to', 'stdout')) found.require('write', 'COPY');
}

/** A routine may assign to any variable that it is passed. */
function readCall(cursor: TokenCursor, found: Findings): void {
  found.noteGenerator();
  const name = cursor.isWord() ? cursor.takeName() : undefined;
  if (name !== undefined) found.functions.add(name);
  found.procedure ??= name;
  found.runsBlock ||= name === undefined || name !== found.procedure;
  if (!cursor.accept('(')) return;
  do {
    if (cursor.is('<@>')) found.assignVariable();
    readExpression(cursor, found, ',');
  } while (cursor.accept(','));
}

function readBlock(_cursor: TokenCursor, found: Findings): void {
  found.noteGenerator();
  found.runsBlock ||= !found.notExecuted;
}

function readExecute(cursor: TokenCursor, found: Findings): void {
  readBlock(cursor, found);
  cursor.advance();
  readExpression(cursor, found);
}

/** The tables after the word TABLE, as in `CHECK TABLE a, b` and `LOAD DATA … INTO TABLE a`. */
function afterWordTable(read: (cursor: TokenCursor, found: Findings) => unknown): CommandReader {
  return (cursor: TokenCursor, found: Findings): void => {
    if (cursor.seek('table') && cursor.accept('table')) read(cursor, found);
  };
}

function readDiagnostics(cursor: TokenCursor, found: Findings): void {
  found.lookBack('GET DIAGNOSTICS', found.statements > 1);
  if (cursor.seek('<@>')) found.assignVariable();
}

const SHARED: Commands = {
  begin: readBegin,
  start: (cursor, found) => (cursor.is('transaction') ? readBegin(cursor, found) : found.require('write', 'START')),
  commit: (cursor, found) => readEnding('commit', cursor, found),
  rollback: (cursor, found) => readEnding('rollback', cursor, found),
  savepoint: (cursor, found) => readSavepoint('savepoint', cursor, found),
  release: (cursor, found) => readSavepoint('release', cursor, found),
  show: readShow,
  call: needs('write', readCall),
  execute: needs('write', readExecute),
  prepare: readPrepare,
  deallocate: needs('primary-read', (cursor, found) => {
    cursor.accept('prepare');
    readRelease('prepared', cursor, found);
  }),
  lock: needs('primary-read', readLock),
  truncate: needs('write', (cursor, found) => {
    cursor.accept('table');
    takeTableList(cursor, found);
  }),
};

const POSTGRES: Commands = {
  ...SHARED,
  end: SHARED.commit,
  abort: SHARED.rollback,
  set: readPostgresSet,
  reset: readReset,
  copy: needs('read', readCopy),
  do: needs('write', readBlock),
  declare: needs('primary-read', readDeclare),
  fetch: needs('primary-read'),
  move: needs('primary-read'),
  close: needs('primary-read', (cursor, found) => readRelease('cursor', cursor, found)),
  listen: needs('primary-read', (cursor, found) => found.hold('listen', 'take', cursor.takeWord())),
  unlisten: needs('primary-read', (cursor, found) => readRelease('listen', cursor, found)),
  discard: needs('primary-read', readDiscard),
  refresh: needs('write', (cursor, found) => {
    cursor.accept('materialized', 'view');
    if (cursor.word() === 'concurrently') cursor.advance();
    takeTable(cursor, found);
  }),
};

const MYSQL: Commands = {
  ...SHARED,
  set: readMysqlSet,
  use: (_cursor, found) => readUse(found),
  xa: readXa,
  do: needs('write', readExpression),
  help: needs('read'),
  unlock: needs('primary-read', readUnlock),
  flush: needs('write', readFlush),
  backup: needs('write', readBackup),
  handler: needs('primary-read', readHandler),
  get: readDiagnostics,
  load: needs('write', (cursor, found) => {
    found.noteGenerator();
    afterWordTable(takeTable)(cursor, found);
  }),
  checksum: needs('primary-read', afterWordTable(takeTableList)),
  check: needs('write', afterWordTable(takeTableList)),
};

/** Known commands that need no reader. Any other first word could be a user's data, and stays out of the reason. */
const PLAIN_WRITES: ReadonlySet<string> = new Set(
  words(`analyse analyze binlog cache change checkpoint clone cluster comment grant import install kill load notify
    optimize purge reassign reindex repair reset resignal restart revoke security shutdown signal stop uninstall vacuum`),
);

function readCommand(cursor: TokenCursor, found: Findings): void {
  switch (cursor.token) {
    case 'select':
    case '(':
    case 'with':
    case 'values':
    case 'table':
    case 'insert':
    case 'update':
    case 'delete':
    case 'merge':
    case 'replace':
      readQuery(cursor, found);
      if (!cursor.atEnd()) found.require('write', 'malformed text');
      return;
    case 'create':
    case 'alter':
    case 'drop':
    case 'rename':
      if (cursor.accept('drop', 'prepare')) SHARED.deallocate?.(cursor, found);
      else readSchemaChange(cursor, found);
      return;
  }
  const reader = (cursor.mysql ? MYSQL : POSTGRES)[cursor.token];
  if (cursor.mysql && startsCompound(cursor)) {
    found.require('write', 'compound statement');
    found.runsBlock = true;
    readCompound(cursor, found);
  } else if (reader !== undefined) {
    cursor.advance();
    reader(cursor, found);
  } else {
    const word = cursor.isWord() ? cursor.word() : '';
    found.require('write', PLAIN_WRITES.has(word) ? word.toUpperCase() : 'unknown statement');
  }
}

function readExplain(cursor: TokenCursor, found: Findings): void {
  const isAnalyze = cursor.is('analyze');
  cursor.advance();
  found.varies = true;
  const runs = takeExplainOptions(cursor, found) || isAnalyze;
  found.require('read', 'EXPLAIN');
  if (isAnalyze && (cursor.is('table') || !isExplainable(cursor))) {
    found.require('write', 'ANALYZE');
    afterWordTable(takeTableList)(cursor, found);
  } else if (!isExplainable(cursor)) readDescribe(cursor, found);
  else if (runs) readCommand(cursor, found);
  else found.withoutExecuting(() => readCommand(cursor, found));
}

const PREPARABLE: ReadonlySet<string> = new Set(words('( select with values table insert update delete merge'));

/** Reads one statement, and stops at the semicolon after it or at the end of the text. */
export function readStatement(cursor: TokenCursor, found: Findings): void {
  found.statements++;
  found.preparable = PREPARABLE.has(cursor.token);
  // MariaDB's settings for one statement leave nothing behind.
  while (cursor.mysql && cursor.accept('set', 'statement')) {
    readExpression(cursor, found, 'for');
    cursor.advance();
  }
  const { token } = cursor;
  if (token === 'explain' || (cursor.mysql && (token === 'describe' || token === 'desc' || token === 'analyze'))) {
    readExplain(cursor, found);
  } else readCommand(cursor, found);
  cursor.seek(';');
}
