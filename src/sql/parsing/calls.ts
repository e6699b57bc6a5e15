import { type Effect, effectOf } from '../builtins/effects.js';
import type { TokenCursor } from '../lexing/token-cursor.js';
import type { Findings } from './findings.js';

/** A call whose meaning depends on its arguments, until its bracket closes. */
export interface OpenCall {
  readonly effect: Extract<Effect, 'lock' | 'unlock' | 'set-config'>;
  /** The bracket depth of its arguments. */
  readonly depth: number;
  readonly args: string[];
  argumentStart: number;
}

/** None of these functions takes more. */
const MAX_ARGUMENTS: number = 3;
const TRUE_LITERAL: RegExp = /^(?:true|'(?:t|true|on|y|yes|1)')(?:::bool(?:ean)?)?$/i;
const NAME_LITERAL: RegExp = /^'([^'\\]*)'(?:::text)?$/;

/** Records a call. The cursor is at its opening bracket, which lies at `depth`. */
export function beginCall(name: string, depth: number, cursor: TokenCursor, found: Findings): OpenCall | undefined {
  found.functions.add(name);
  const effect = effectOf(name, cursor.mysql);
  if (effect === undefined) return undefined;
  const reason = `function ${name}`;
  switch (effect) {
    case 'varies':
      found.varies = true;
      break;
    case 'statistics':
      found.noteStatistics();
      break;
    case 'reads-setting':
      found.readsSettings = true;
      found.readsOwnSettings = true;
      break;
    case 'generates':
      generateValue(reason, found);
      break;
    case 'write':
      found.require('write', reason);
      break;
    case 'primary':
    case 'transaction-lock':
      found.require('primary-read', reason);
      break;
    case 'asks-generated':
      askSequenceValue(name.slice(name.lastIndexOf('.') + 1), found);
      break;
    case 'asks-previous':
      found.lookBack(`${name.toUpperCase()}()`, found.statements > 1);
      if (name === 'found_rows' && found.statements > 1) found.expectsLookBack = false;
      break;
    case 'last-insert-id':
      if (cursor.peek(1) === ')') askInsertId(found);
      else {
        found.require('primary-read', reason);
        found.noteGenerator();
      }
      break;
    case 'unlock-all':
      found.require('primary-read', reason);
      found.hold('lock', 'release-all');
      break;
    default:
      found.require('primary-read', reason);
      return { effect, depth: depth + 1, args: [], argumentStart: cursor.start(1) };
  }
  return undefined;
}

/** The cursor is at the comma or bracket after an argument. */
export function endArgument(call: OpenCall, cursor: TokenCursor): void {
  if (call.args.length < MAX_ARGUMENTS) call.args.push(cursor.excerpt(call.argumentStart, cursor.end(-1)));
  call.argumentStart = cursor.start(1);
}

export function endCall({ effect, args }: OpenCall, mysql: boolean, found: Findings): void {
  const [first = '', , isLocal = ''] = args;
  if (effect !== 'set-config') {
    // GET_LOCK's second argument is a timeout; an advisory lock's is half of its key.
    found.hold('lock', effect === 'lock' ? 'take' : 'release', mysql ? first : args.join(', '));
  } else if (!TRUE_LITERAL.test(isLocal)) {
    found.changeSetting(NAME_LITERAL.exec(first)?.[1]?.toLowerCase(), 'function set_config');
  }
}

export function generateValue(reason: string, found: Findings): void {
  found.require('write', reason);
  // Unlike an insert id, a sequence value can be asked for within the same statement.
  found.advancesSequence ||= !found.notExecuted;
}

export function askSequenceValue(question: string, found: Findings): void {
  found.lookBack(question, found.advancesSequence || found.firstGenerator < found.statements);
}

function askInsertId(found: Findings): void {
  found.lookBack('LAST_INSERT_ID()', found.firstGenerator < found.statements);
}

/** Splits MySQL's `@@scope.name`. */
export function systemVariable(text: string): { readonly scope: string | undefined; readonly name: string } {
  const [, scope, name = ''] = /^@@(?:(global|session|local|persist|persist_only)\.)?(.*)$/s.exec(text) ?? [];
  return { scope, name: name.replace(/[`'"]/g, '') };
}

export function readSystemVariable(text: string, found: Findings): void {
  const { scope, name } = systemVariable(text);
  found.readsSettings = true;
  found.readsOwnSettings ||= scope !== 'global';
  if (name === 'identity' || name === 'last_insert_id') askInsertId(found);
  else if (name === 'warning_count' || name === 'error_count' || name === 'last_gtid') {
    found.lookBack(`@@${name}`, found.statements > 1);
  }
}
