import { MAX_TIMER_MS } from '../base/clock.js';
import { ReplicatedDatabaseError } from '../base/errors.js';
import { didYouMean } from '../config/validation/did-you-mean.js';
import type { IsolationLevel } from '../engines/engine.js';
import type { Values } from '../engines/query-result.js';
import type { SqlDialect } from '../sql/statement.js';
import { readSqlInput } from '../sql/template/query-input.js';
import type { QueryOptions } from './api.js';

const QUERY_OPTIONS = ['use', 'key', 'timeoutMs', 'signal', 'consistency', 'prepare', 'retry'];
const QUOTED_OR_COMMENT = /'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|`[^`]*`|\/\*.*?\*\/|(?:-- |#)[^\n]*/gs;
const CONSISTENCY_MODES = ['causal', 'sticky', 'eventual'];
const ISOLATION_LEVELS: readonly IsolationLevel[] = [
  'read uncommitted',
  'read committed',
  'repeatable read',
  'serializable',
];

export function invalidArgument(message: string): Error {
  return new ReplicatedDatabaseError('INVALID_ARGUMENT', message);
}

export function unknownName(what: string, name: unknown, known: readonly string[]): Error {
  const hint = didYouMean(String(name), known) || ` Known: ${known.join(', ') || 'none'}.`;
  return invalidArgument(`Unknown ${what} ${JSON.stringify(String(name))}.${hint}`);
}

/** A misspelt option would otherwise be dropped in silence, and the statement would run elsewhere than meant. */
export function checkOptionNames(call: string, options: unknown, known: readonly string[]): void {
  if (typeof options !== 'object' || options === null)
    throw invalidArgument(`The options of ${call} must be an object`);
  for (const name in options) if (!known.includes(name)) throw unknownName(`option of ${call}`, name, known);
}

export function checkFunction(call: string, body: unknown): void {
  if (typeof body !== 'function') throw invalidArgument(`${call} takes a function first, not ${typeof body}`);
}

export function checkDuration(name: string, durationMs: unknown): void {
  if (typeof durationMs === 'number' && durationMs >= 0 && durationMs <= MAX_TIMER_MS) return;
  throw invalidArgument(`${name} must be a number of milliseconds from 0 to ${MAX_TIMER_MS}`);
}

/** Whether the options stand where the values were left out. mysql2 would drop them in silence. */
function areOptions(dialect: SqlDialect, sql: unknown, values: unknown, options: unknown): values is QueryOptions {
  if (Array.isArray(values) || typeof values !== 'object' || values === null) return false;
  if (options !== undefined || typeof sql !== 'string' || ArrayBuffer.isView(values)) return false;
  const names = Object.keys(values);
  // Among other names, `key` is more likely a column.
  if (!names.some((name) => QUERY_OPTIONS.includes(name) && (name !== 'key' || names.length === 1))) return false;
  if (dialect === 'postgres') return true;
  const code = sql.replace(QUOTED_OR_COMMENT, ' ');
  return !code.includes('?') && !names.some((name) => code.includes(`:${name}`));
}

interface QueryArguments {
  readonly sql: string;
  readonly values: Values | undefined;
  readonly options: QueryOptions | undefined;
}

/** Sorts out and checks the arguments of `query` and `stream`. */
export function readQuery(dialect: SqlDialect, input: unknown, second: unknown, third: unknown): QueryArguments {
  let [sql, values, options] = [input, second, third];
  if (typeof input !== 'string') {
    ({ text: sql, values } = readSqlInput(input, dialect, second, third));
    options = second;
  } else if (areOptions(dialect, input, second, third)) [values, options] = [undefined, second];
  checkQuery(values, options as QueryOptions | undefined);
  return { sql, values, options } as QueryArguments;
}

function checkQuery(values: unknown, options: QueryOptions | undefined): void {
  if (values !== undefined && typeof values !== 'object')
    throw invalidArgument(`The values must be a list, not ${typeof values}`);
  if (options === undefined) return;
  checkOptionNames('query', options, QUERY_OPTIONS);
  const { timeoutMs, signal, consistency, prepare } = options;
  if (prepare !== undefined && typeof prepare !== 'boolean') throw invalidArgument('prepare must be true or false');
  if (timeoutMs !== undefined) checkDuration('timeoutMs', timeoutMs);
  if (signal !== undefined && typeof signal?.addEventListener !== 'function')
    throw invalidArgument('signal must be an AbortSignal');
  if (consistency !== undefined && !CONSISTENCY_MODES.includes(consistency))
    throw unknownName('consistency', consistency, CONSISTENCY_MODES);
}

/** Only a known level gets into the SQL text. */
export function readIsolation(isolation: unknown): IsolationLevel | undefined {
  if (isolation === undefined) return undefined;
  const spelling = String(isolation).toLowerCase().replace(/[_-]/g, ' ');
  const level = ISOLATION_LEVELS.find((known) => known === spelling);
  if (!level) throw unknownName('isolation level', isolation, ISOLATION_LEVELS);
  return level;
}
