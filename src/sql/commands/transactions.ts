import type { TokenCursor } from '../lexing/token-cursor.js';
import type { Findings } from '../parsing/findings.js';
import type { TransactionControl } from '../statement.js';

export interface TransactionModes {
  readonly readOnly: boolean | undefined;
  readonly serializable: boolean | undefined;
  readonly namesDeferrable: boolean;
}

/** Reads to the end of the statement. */
export function readModes(cursor: TokenCursor): TransactionModes {
  let readOnly: boolean | undefined;
  let serializable: boolean | undefined;
  let namesDeferrable = false;
  for (; !cursor.atEnd(); cursor.advance()) {
    const next = cursor.peek(1);
    if (cursor.is('read') && (next === 'only' || next === 'write')) readOnly = next === 'only';
    else if (cursor.is('isolation')) serializable = cursor.peek(2) === 'serializable';
    else if (cursor.is('deferrable')) namesDeferrable = true;
  }
  return { readOnly, serializable, namesDeferrable };
}

function control(found: Findings, change: TransactionControl): void {
  found.require('primary-read', 'transaction control');
  found.lastControl = change;
}

/** Modes that an earlier statement of the text gave still count. */
export function openTransaction(
  verb: 'begin' | 'configure',
  modes: Partial<TransactionModes>,
  mysql: boolean,
  found: Findings,
): void {
  const pending = found.pendingTransaction;
  // MySQL configures before it begins, PostgreSQL after.
  const earlier = pending?.verb === 'configure' || !mysql ? pending : undefined;
  const opened = {
    verb: pending?.verb === 'begin' ? 'begin' : verb,
    readOnly: modes.readOnly ?? earlier?.readOnly,
    serializable: modes.serializable ?? earlier?.serializable,
  };
  found.pendingTransaction = opened;
  control(found, opened);
}

export function endTransaction(verb: 'commit' | 'rollback', found: Findings): void {
  control(found, { verb });
  found.pendingTransaction = undefined;
}

/** After COMMIT, END, ROLLBACK or ABORT. */
export function readEnding(verb: 'commit' | 'rollback', cursor: TokenCursor, found: Findings): void {
  if (cursor.is('prepared')) {
    found.require('write', 'prepared transaction');
    return;
  }
  if (!cursor.accept('work')) cursor.accept('transaction');
  if (cursor.accept('to')) {
    readSavepoint('rollback-to', cursor, found);
    return;
  }
  const ended = found.pendingTransaction;
  endTransaction(verb, found);
  if (cursor.accept('and', 'chain')) {
    found.pendingTransaction = { verb: 'begin', readOnly: ended?.readOnly, serializable: ended?.serializable };
  }
}

export function readSavepoint(
  verb: 'savepoint' | 'release' | 'rollback-to',
  cursor: TokenCursor,
  found: Findings,
): void {
  if (cursor.isWord(1)) cursor.accept('savepoint');
  control(found, { verb, savepoint: cursor.takeWord() });
}

/** After XA. END and PREPARE leave the connection tied to its transaction. */
export function readXa(cursor: TokenCursor, found: Findings): void {
  const { token } = cursor;
  if (token === 'start' || token === 'begin') openTransaction('begin', {}, true, found);
  else if (token === 'commit' || token === 'rollback') {
    // It may settle work that another connection prepared.
    found.require('write', 'prepared transaction');
    endTransaction(token, found);
  } else found.require(token === 'recover' ? 'primary-read' : 'write', 'XA');
}
