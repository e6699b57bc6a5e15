// Statements that take or give up state of the connection. Each reader starts after the first word.
import type { TokenCursor } from '../lexing/token-cursor.js';
import type { Findings } from '../parsing/findings.js';
import { readQuery } from '../parsing/query.js';
import { takeTable, takeTableList } from '../parsing/tables.js';
import type { HoldKind } from '../statement.js';
import { endTransaction } from './transactions.js';

const HOLD_KINDS: readonly HoldKind[] = [
  'lock',
  'table-lock',
  'temp-table',
  'cursor',
  'listen',
  'variable',
  'prepared',
  'autocommit',
];

/** After CLOSE, UNLISTEN or DEALLOCATE: a name, `ALL` or `*`. */
export function readRelease(kind: HoldKind, cursor: TokenCursor, found: Findings): void {
  if (cursor.is('all') || cursor.is('<operator>')) found.hold(kind, 'release-all');
  else found.hold(kind, 'release', cursor.takeWord());
}

export function readDeclare(cursor: TokenCursor, found: Findings): void {
  const name = cursor.takeWord();
  cursor.seek('cursor');
  cursor.advance();
  if (cursor.accept('with', 'hold')) found.hold('cursor', 'take', name);
  cursor.seek('for');
  cursor.advance();
  readQuery(cursor, found);
}

export function readPrepare(cursor: TokenCursor, found: Findings): void {
  if (cursor.is('transaction') && cursor.peek(1) === '<string>') {
    endTransaction('commit', found);
    return;
  }
  found.require('primary-read', 'PREPARE');
  found.hold('prepared', 'take', cursor.takeWord());
  cursor.skipBrackets();
  if (cursor.accept('as')) found.withoutExecuting(() => readQuery(cursor, found));
}

export function readDiscard(cursor: TokenCursor, found: Findings): void {
  if (cursor.is('temp') || cursor.is('temporary')) found.hold('temp-table', 'release-all');
  if (!cursor.is('all')) return;
  for (const kind of HOLD_KINDS) found.hold(kind, 'release-all');
  found.changeSetting('all', 'DISCARD');
}

/** PostgreSQL's table locks end with the transaction; MySQL's stay with the connection. */
export function readLock(cursor: TokenCursor, found: Findings): void {
  if (cursor.mysql && cursor.is('instance')) {
    found.hold('lock', 'take', 'instance');
    return;
  }
  if (!cursor.accept('table')) cursor.accept('tables');
  takeTableList(cursor, found);
  if (cursor.mysql) found.hold('table-lock', 'take');
}

export function readUnlock(cursor: TokenCursor, found: Findings): void {
  if (cursor.is('instance')) found.hold('lock', 'release', 'instance');
  else found.hold('table-lock', 'release-all');
}

export function readFlush(cursor: TokenCursor, found: Findings): void {
  for (; !cursor.atEnd(); cursor.advance()) {
    if (cursor.accept('read', 'lock') || cursor.accept('for', 'export')) found.hold('table-lock', 'take');
  }
}

/** MariaDB's BACKUP STAGE, BACKUP LOCK and BACKUP UNLOCK. */
export function readBackup(cursor: TokenCursor, found: Findings): void {
  if (cursor.accept('stage', 'start')) found.hold('lock', 'take', 'backup stage');
  else if (cursor.accept('stage', 'end')) found.hold('lock', 'release', 'backup stage');
  else if (cursor.accept('lock')) found.hold('lock', 'take', 'backup lock');
  else if (cursor.accept('unlock')) found.hold('lock', 'release', 'backup lock');
}

/** MySQL's HANDLER is a cursor on a table, known by its alias if it has one. */
export function readHandler(cursor: TokenCursor, found: Findings): void {
  if (cursor.peek(1) === 'close') found.hold('cursor', 'release', cursor.takeWord());
  else if (cursor.peek(1) !== 'read') {
    takeTable(cursor, found);
    const table = cursor.word(-1);
    if (!cursor.accept('open')) return;
    cursor.accept('as');
    found.hold('cursor', 'take', cursor.atEnd() ? table : cursor.takeWord());
  }
}
