import { words } from '../lexing/keywords.js';
import type { TokenCursor } from '../lexing/token-cursor.js';
import type { Findings } from '../parsing/findings.js';
import { readQuery } from '../parsing/query.js';
import { holdTempTable, isInTempSchema, takePersistence, takeTable, takeTableList } from '../parsing/tables.js';
import { readCompound, seekBody } from './compound.js';

const OBJECT_KINDS: ReadonlySet<string> = new Set(
  words('table tables view sequence index trigger function procedure event package'),
);
/** Words that may stand between the verb and the kind of object. */
const QUALIFIERS: ReadonlySet<string> = new Set(
  words(`or replace materialized recursive foreign unique fulltext spatial vector constraint aggregate online ignore
    algorithm undefined merge temptable definer invoker sql security current_user current_role ( )`),
);

/** Moves to the kind of object, and says whether it is temporary. */
function skipQualifiers(cursor: TokenCursor): boolean {
  let temporary = false;
  while (!cursor.atEnd()) {
    temporary = takePersistence(cursor) || temporary;
    if (cursor.is('=')) cursor.advance(2);
    else if (!OBJECT_KINDS.has(cursor.token) && (cursor.is('<@>') || QUALIFIERS.has(cursor.word()))) cursor.advance();
    else break;
  }
  return temporary;
}

function startsQuery(cursor: TokenCursor): boolean {
  if (cursor.is('select')) return true;
  const opensBody = cursor.peek(-1) === 'as' || (cursor.peek(-1) === '(' && cursor.peek(-2) === 'as');
  return opensBody && (cursor.is('with') || cursor.is('table') || cursor.is('values'));
}

/** Reads what follows the name of a table or view, and says whether it has ON COMMIT DROP. */
function readDefinition(cursor: TokenCursor, found: Findings): boolean {
  let dropsOnCommit = false;
  const nameEnd = cursor.start();
  while (!cursor.atEnd()) {
    const copies = cursor.is('like') && (cursor.start() === nameEnd || cursor.peek(-1) === '(');
    if (startsQuery(cursor)) readQuery(cursor, found);
    else if (cursor.accept('on', 'commit')) dropsOnCommit = cursor.is('drop');
    else if (cursor.accept('rename', 'to') || cursor.accept('rename', 'as') || cursor.accept('with', 'table')) {
      takeTable(cursor, found);
    } else if (copies || cursor.is('references') || (cursor.peek(-1) === 'partition' && cursor.word() === 'of')) {
      cursor.advance();
      takeTable(cursor, found);
    } else cursor.advance();
  }
  return dropsOnCommit;
}

function readRelation(verb: string, temporary: boolean, isView: boolean, cursor: TokenCursor, found: Findings): void {
  if (verb === 'drop') {
    for (const name of takeTableList(cursor, found)) holdTempTable('release', name, found);
  } else if (verb === 'rename') {
    do takeTable(cursor, found);
    while (cursor.accept('to') || cursor.accept(','));
  } else {
    const name = takeTable(cursor, found);
    let dropsOnCommit = false;
    if (isView) found.withoutExecuting(() => readDefinition(cursor, found));
    else dropsOnCommit = readDefinition(cursor, found);
    if (verb === 'create' && name !== undefined && (temporary || isInTempSchema(name)) && !dropsOnCommit) {
      holdTempTable('take', name, found);
    }
  }
}

/** PostgreSQL's CREATE RULE has semicolons within its brackets. */
function skipWithBrackets(cursor: TokenCursor): void {
  for (let depth = 0; !cursor.is('<end>') && !(cursor.is(';') && depth <= 0); cursor.shift()) {
    if (cursor.is('(')) depth++;
    else if (cursor.is(')')) depth--;
  }
}

/** At CREATE, ALTER, DROP or RENAME. */
export function readSchemaChange(cursor: TokenCursor, found: Findings): void {
  const verb = cursor.takeWord();
  found.require('write', verb.toUpperCase());
  const temporary = skipQualifiers(cursor);
  found.changesSchema ||= !found.notExecuted && !temporary;
  const kind = cursor.takeWord();
  if (kind === 'table' || kind === 'tables' || kind === 'view' || kind === 'sequence') {
    readRelation(verb, temporary, kind === 'view', cursor, found);
    return;
  }
  if ((kind === 'index' || kind === 'trigger' || kind === 'policy' || kind === 'rule') && cursor.seek('on')) {
    cursor.advance();
    if (kind !== 'rule') takeTable(cursor, found);
  }
  if (kind === 'rule') skipWithBrackets(cursor);
  else if (kind === 'package' && verb === 'create') {
    // Its routines have no enclosing BEGIN to count, so the rest of the text is taken as its body.
    while (!cursor.is('<end>')) cursor.shift();
  } else if (kind !== 'index' && OBJECT_KINDS.has(kind) && (verb === 'create' || kind === 'event') && verb !== 'drop') {
    if (cursor.accept('if', 'not')) cursor.advance();
    seekBody(cursor);
    found.withoutExecuting(() => readCompound(cursor, found));
  }
}
