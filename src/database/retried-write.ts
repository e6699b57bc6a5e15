import type { QueryResult, Values } from '../engines/query-result.js';
import type { SqlInput } from '../sql/template/query-input.js';
import type { QueryOptions } from './api.js';
import { invalidArgument, readQuery } from './arguments.js';
import type { Core } from './core.js';
import { liveFrame } from './frame.js';
import { limitSignal, readRetry } from './retry.js';
import type { Scope } from './scope.js';
import { query } from './statements.js';
import { transaction } from './transactions.js';

/** `query`, which with the option `retry` makes a write a retried transaction of its own. */
export function queryWithRetry<R>(
  core: Core,
  scope: Scope,
  input: SqlInput,
  second: Values | QueryOptions | undefined,
  third: QueryOptions | undefined,
): Promise<QueryResult<R>> {
  const mayRetry = ((third ?? second) as QueryOptions | undefined)?.retry !== undefined;
  return (mayRetry ? retriedQuery : query)<R>(core, scope, input, second, third);
}

async function retriedQuery<R>(
  core: Core,
  scope: Scope,
  input: SqlInput,
  second: Values | QueryOptions | undefined,
  third: QueryOptions | undefined,
): Promise<QueryResult<R>> {
  const { sql, values, options = {} } = readQuery(core.engine.dialect, input, second, third);
  const plan = core.plans.get(sql);
  const { retry, timeoutMs, ...rest } = options;
  // Reads are moved anyway, and a statement in a transaction is retried with that or not at all.
  if (!readRetry(retry) || !core.plans.verdict(plan).write || liveFrame(scope.frame))
    return query(core, scope, sql, values, options);
  const { preparable, single, reason } = plan.statement;
  if (!preparable && !(single && reason === 'REPLACE')) {
    throw invalidArgument(
      `retry takes one INSERT, UPDATE, DELETE, MERGE, REPLACE or SELECT, as others (${reason}) may commit by themselves. Use db.transaction(fn, { retry })`,
    );
  }
  // They are sent later, and perhaps again, when the caller may have changed its list.
  const kept = Array.isArray(values) ? [...values] : values;
  const { signal, disarm } = limitSignal(timeoutMs, options.signal);
  const write = (): Promise<QueryResult<R>> => query(core, core.scope, sql, kept, { ...rest, signal });
  return transaction(core, scope, write, { retry }, signal).finally(disarm);
}
