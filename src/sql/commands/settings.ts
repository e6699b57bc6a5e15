import type { TokenCursor } from '../lexing/token-cursor.js';
import { systemVariable } from '../parsing/calls.js';
import type { Findings } from '../parsing/findings.js';
import { readExpression } from '../parsing/query.js';
import { openTransaction, readModes } from './transactions.js';

const ON: RegExp = /^(?:1|on|true)$/;
const TRANSACTION_MODE: RegExp = /^(?:transaction|tx)_(isolation|read_only|deferrable)$/;
/** The next statement uses these up, so sending them again is not the same. */
const ONE_SHOT: ReadonlySet<string> = new Set(['insert_id', 'last_insert_id', 'identity', 'gtid_next', 'gtid_seq_no']);
const ON_BY_DEFAULT: ReadonlySet<string> = new Set(['foreign_key_checks', 'unique_checks']);
const MYSQL_SCOPES: ReadonlySet<string> = new Set(['session', 'local', 'global', 'persist', 'persist_only']);

function changeDefaultModes(prefix: string, cursor: TokenCursor, found: Findings): void {
  const { serializable, readOnly, namesDeferrable } = readModes(cursor);
  if (serializable !== undefined) found.changeSetting(`${prefix}_isolation`, 'SET');
  if (readOnly !== undefined) found.changeSetting(`${prefix}_read_only`, 'SET');
  if (namesDeferrable) found.changeSetting(`${prefix}_deferrable`, 'SET');
  found.settingStatements++;
}

/** `SET transaction_read_only = on` and the like are other spellings of SET TRANSACTION. */
function configureByName(mode: string, value: string, mysql: boolean, found: Findings): void {
  const readOnly = mode === 'read_only' ? ON.test(value) : undefined;
  const serializable = mode === 'isolation' ? value === 'serializable' : undefined;
  openTransaction('configure', { readOnly, serializable }, mysql, found);
}

/** The name of a PostgreSQL setting, also where it has syntax of its own. */
function takePostgresName(cursor: TokenCursor): string {
  if (cursor.accept('time', 'zone')) return 'timezone';
  if (cursor.accept('session', 'authorization')) return 'session_authorization';
  if (cursor.accept('xml', 'option')) return 'xmloption';
  if (cursor.accept('transaction', 'isolation')) return 'transaction_isolation';
  const name = cursor.takeName(3);
  if (name === 'schema') return 'search_path';
  return name === 'names' ? 'client_encoding' : name;
}

/** After SET. */
export function readPostgresSet(cursor: TokenCursor, found: Findings): void {
  found.require('primary-read', 'SET');
  const local = cursor.accept('local');
  if (cursor.peek(1) !== 'authorization' && cursor.peek(1) !== 'characteristics') cursor.accept('session');
  // Here SESSION does not make SET TRANSACTION last, as it does on MySQL.
  if (cursor.accept('transaction')) openTransaction('configure', readModes(cursor), false, found);
  else if (local || cursor.is('constraints')) return;
  else if (cursor.accept('session', 'characteristics')) changeDefaultModes('default_transaction', cursor, found);
  else {
    const name = cursor.isWord() ? takePostgresName(cursor) : undefined;
    const mode = TRANSACTION_MODE.exec(name ?? '')?.[1];
    if (mode !== undefined) configureByName(mode, cursor.word(1), false, found);
    else {
      found.changeSetting(name, 'SET');
      found.settingStatements++;
    }
  }
}

/** After PostgreSQL's RESET. `RESET ALL` has the name `all`. */
export function readReset(cursor: TokenCursor, found: Findings): void {
  found.changeSetting(takePostgresName(cursor), 'RESET', true);
  found.settingStatements++;
}

/** After MySQL's USE. */
export function readUse(found: Findings): void {
  found.changeSetting('database', 'USE');
  found.settingStatements++;
}

/** One item of MySQL's SET, up to its value. Says whether it is a setting that can be sent again. */
function readAssignment(scope: string | undefined, cursor: TokenCursor, found: Findings): boolean {
  if (cursor.is('password') || cursor.is('default') || cursor.is('resource')) {
    found.require('write', `SET ${cursor.token.toUpperCase()}`);
    return false;
  }
  if (cursor.accept('<@>')) {
    found.assignVariable();
    return false;
  }
  let name: string | undefined;
  let ownScope = scope;
  const prefixed = cursor.is('<@@>');
  if (prefixed) ({ scope: ownScope, name } = systemVariable(cursor.takeWord()));
  else if (cursor.accept('character', 'set') || cursor.accept('charset')) name = 'names';
  else if (cursor.isWord()) name = cursor.takeName();
  if (ownScope !== undefined && ownScope !== 'session' && ownScope !== 'local') {
    found.require('write', 'SET GLOBAL');
    return false;
  }
  const value = cursor.word(1);
  const mode = TRANSACTION_MODE.exec(name ?? '')?.[1];
  if (name === 'autocommit') {
    // Any value that is not plainly on may be off.
    const after = cursor.peek(2);
    const on = ON.test(value) && (after === ',' || after === ';' || after === '<end>');
    found.hold('autocommit', on ? 'release' : 'take');
    return false;
  }
  if (mode !== undefined && prefixed && ownScope === undefined) {
    configureByName(mode, value, true, found);
    return false;
  }
  const toDefault = value === 'default' || (ON_BY_DEFAULT.has(name ?? '') && ON.test(value));
  found.changeSetting(mode === undefined ? name : `transaction_${mode}`, 'SET', toDefault);
  return !ONE_SHOT.has(name ?? '');
}

/** After SET. */
export function readMysqlSet(cursor: TokenCursor, found: Findings): void {
  found.require('primary-read', 'SET');
  if (cursor.accept('transaction')) openTransaction('configure', readModes(cursor), true, found);
  else if (cursor.accept('global', 'transaction')) found.require('write', 'SET GLOBAL');
  else if (cursor.accept('session', 'transaction') || cursor.accept('local', 'transaction')) {
    changeDefaultModes('transaction', cursor, found);
  } else if (cursor.is('role')) {
    found.changeSetting('role', 'SET');
    found.settingStatements++;
  } else {
    let onlySettings = true;
    // A scope word also governs the later items that have none.
    let scope: string | undefined;
    do {
      if (MYSQL_SCOPES.has(cursor.token)) scope = cursor.takeWord();
      onlySettings = readAssignment(scope, cursor, found) && onlySettings;
      readExpression(cursor, found, ',');
    } while (cursor.accept(','));
    if (onlySettings) found.settingStatements++;
  }
}
