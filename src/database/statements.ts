import { ReplicatedDatabaseError } from '../base/errors.js';
import type { Command, Variant } from '../engines/command.js';
import { toResult } from '../engines/engine.js';
import type { QueryResult, Values } from '../engines/query-result.js';
import { Call, type Work } from '../execution/call.js';
import type { Finish } from '../execution/executor.js';
import { streamRows } from '../execution/row-stream.js';
import { READ_POOL, WRITE_POOL } from '../routing/pool-names.js';
import { route } from '../routing/route.js';
import { cacheKey, type QueryCache } from '../session/query-cache.js';
import type { SettingOwner } from '../session/session-part.js';
import type { SqlInput } from '../sql/template/query-input.js';
import type { Explanation, QueryOptions } from './api.js';
import { invalidArgument, readQuery, unknownName } from './arguments.js';
import { runHeld } from './commit-log.js';
import type { Core } from './core.js';
import { type TransactionFrame, whenFree } from './frame.js';
import { preferenceOf, type Scope, toKey } from './scope.js';

/** A stand-in client: it has settings and driver options of its own, on top of its caller's session. */
export interface ClientIdentity extends SettingOwner {
  readonly variant: Variant | undefined;
}

/** Classifies the statement, and captures what its scope and options say. */
export function createCall(
  core: Core,
  scope: Scope,
  command: Command,
  options?: QueryOptions,
  client?: ClientIdentity,
): Call {
  const preference = preferenceOf(scope, options?.use);
  if (preference) checkPool(core, preference.pool);
  const part = scope.session ? scope.session.part(core.sessionHost) : core.sessionHost.instance.part;
  return new Call(command, core.plans.get(command.sql), {
    preference,
    key: toKey(options?.key) ?? scope.key,
    preventWrites: scope.preventWrites,
    part,
    settingOwner: client ?? (part.isSession ? part : undefined),
    settings: client ? part.settings.concat(client.settings) : part.settings,
    variant: client?.variant,
    consistency: options?.consistency,
    timeoutMs: options?.timeoutMs,
    signal: options?.signal,
    prepare: options?.prepare,
  });
}

export function checkPool({ settings }: Core, pool: string): void {
  if (settings.pools.has(pool)) return;
  const groups = [...settings.pools.keys()].filter((name) => name !== WRITE_POOL && name !== READ_POOL);
  throw unknownName('group', pool, ['primary', 'replica', ...groups]);
}

/** Runs the call on the connection of the enclosing `transaction` or `withConnection`, or else by itself. May throw at once. */
export function dispatch<T>(core: Core, scope: Scope, call: Call, finish: Finish<T>, work?: Work): Promise<T> {
  if (!scope.frame) {
    core.checkOpen();
    return core.executor.run(call, finish, work);
  }
  return whenFree(scope.frame, (frame) => {
    if (!frame) return dispatch(core, { ...scope, frame }, call, finish, work);
    checkJoins(core, frame, call);
    return runHeld(core, frame.held, call, work).then((answer) => finish(answer, frame.held.node));
  });
}

export function checkJoins(core: Core, frame: TransactionFrame, call?: Call): void {
  if (frame.owner !== core) {
    throw new ReplicatedDatabaseError(
      'CROSS_SHARD',
      'This call belongs to another shard or database than the transaction or connection around it, and one connection cannot span two',
    );
  }
  const verb = call?.plan.statement.control?.verb;
  if (frame.managed && (verb === 'begin' || verb === 'commit' || verb === 'rollback')) {
    throw invalidArgument(
      'db.transaction() commits when its function returns and rolls back when it throws. Nest another for a savepoint',
    );
  }
}

export function query<R>(
  core: Core,
  scope: Scope,
  input: SqlInput,
  second: Values | QueryOptions | undefined,
  third: QueryOptions | undefined,
): Promise<QueryResult<R>> {
  try {
    const { sql, values, options } = readQuery(core.engine.dialect, input, second, third);
    const call = createCall(core, scope, { sql, values: values ?? undefined }, options);
    const { cache } = call.context.part;
    const finish: Finish<QueryResult> = (answer, node) => toResult(core.engine, answer, node.name);
    const result =
      cache && !scope.frame
        ? throughCache(core, cache, call, () => dispatch(core, scope, call, finish))
        : dispatch(core, scope, call, finish);
    return result as Promise<QueryResult<R>>;
  } catch (error) {
    return Promise.reject(error);
  }
}

async function throughCache(
  core: Core,
  cache: QueryCache,
  call: Call,
  run: () => Promise<QueryResult>,
): Promise<QueryResult> {
  const { plan, command, context } = call;
  const { write, pool } = route(core.plans.verdict(plan), context.preference);
  const repeatable = plan.traits.cacheable && !write && !core.closed;
  const key = repeatable
    ? cacheKey([command.sql, command.values, pool, context.consistency, context.part.tracker.pinned])
    : undefined;
  if (key === undefined) return run();
  return cache.read(key, run, async (answer) => {
    const disarm = call.arm();
    return call.waitFor(answer).finally(disarm);
  });
}

/** The scope is that of the call, not that of whoever first asks for a row. */
export async function* stream<R>(
  core: Core,
  scope: Scope,
  input: SqlInput,
  second: Values | QueryOptions | undefined,
  third: QueryOptions | undefined,
): AsyncGenerator<R, void, undefined> {
  const { sql, values, options } = readQuery(core.engine.dialect, input, second, third);
  const call = createCall(core, scope, { sql, values: values ?? undefined }, options);
  if (options?.retry) throw invalidArgument('A stream cannot be retried, as its rows may have been used');
  const frame = await whenFree(scope.frame, async (free) => free);
  if (frame) checkJoins(core, frame, call);
  else core.checkOpen();
  yield* streamRows<R>(call, frame?.held, core.executor, core);
}

export function explain(core: Pick<Core, 'plans'>, input: SqlInput): Explanation {
  const { sql } = readQuery(core.plans.dialect, input, undefined, undefined);
  const { pool, reason } = core.plans.verdict(core.plans.get(sql));
  if (pool === WRITE_POOL) return { target: 'primary', reason };
  return { target: 'replica', reason, ...(pool === READ_POOL ? {} : { group: pool }) };
}
