import { MAX_TIMER_MS } from '../base/clock.js';
import { ReplicatedDatabaseError } from '../base/errors.js';
import { didYouMean } from '../config/validation/did-you-mean.js';
import type { IsolationLevel } from '../engines/engine.js';
import type { QueryOptions } from './api.js';

const QUERY_OPTIONS = ['use', 'key', 'timeoutMs', 'signal', 'consistency'];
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

export function checkQuery(sql: unknown, values: unknown, options: QueryOptions | undefined): void {
  if (typeof sql !== 'string') throw invalidArgument(`The SQL must be text, not ${typeof sql}`);
  if (values !== undefined && typeof values !== 'object')
    throw invalidArgument(`The values must be a list, not ${typeof values}`);
  if (options === undefined) return;
  checkOptionNames('query', options, QUERY_OPTIONS);
  const { timeoutMs, signal, consistency } = options;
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
