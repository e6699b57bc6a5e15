import { nowMs } from '../base/clock.js';
import { ignore, untilAborted } from '../base/deadlines.js';
import { describeError, ReplicatedDatabaseError } from '../base/errors.js';
import type { Command } from '../engines/command.js';
import type { Call } from '../execution/call.js';
import type { HeldConnection } from '../execution/held/held-connection.js';
import { defaultRead, onPrimary, type Route, route } from '../routing/route.js';
import type { HeldQueryable, Queryable, QueryOptions, TransactionOptions } from './api.js';
import { checkFunction, checkOptionNames, invalidArgument, readIsolation } from './arguments.js';
import { commitLogOf, runHeld } from './commit-log.js';
import type { Core } from './core.js';
import { isWithin, liveFrame, occupy, type TransactionFrame, whenFree } from './frame.js';
import { type FailedTransaction, readRetry, retryReason, withRetries } from './retry.js';
import type { Scope } from './scope.js';
import { checkJoins, createCall, query, stream } from './statements.js';

type Body<T> = (connection: HeldQueryable) => T | Promise<T>;

/** The statements that open and end one level of a transaction. */
interface Level {
  readonly commit: string;
  readonly rollback: readonly string[];
}

const OUTERMOST: Level = { commit: 'COMMIT', rollback: ['ROLLBACK'] };
const READ_WRITE: Route = onPrimary(false, 'a transaction');

/** A read-only transaction is routed like a read, unless it is one that the engine's replicas cannot run. */
export function transactionRoute(
  { settings, engine }: Core,
  call: Call,
  readOnly: boolean,
  serializable: boolean,
): Route {
  if (!readOnly) return READ_WRITE;
  if (serializable && !engine.serializableOnReplica) return onPrimary(false, 'a serializable transaction');
  return route(defaultRead(settings.routing, 'a read-only transaction'), call.context.preference);
}

export async function transaction<T>(
  core: Core,
  scope: Scope,
  body: Body<T>,
  options: TransactionOptions = {},
  signal?: AbortSignal,
): Promise<T> {
  checkFunction('transaction', body);
  checkOptionNames('transaction', options, ['isolation', 'readOnly', 'retry']);
  const isolation = readIsolation(options.isolation);
  const readOnly = options.readOnly === true;
  const policy = readRetry(options.retry);
  const begin = core.engine.beginStatements(isolation, readOnly).map(toCommand);
  if (liveFrame(scope.frame)) {
    return whenFree(scope.frame, (parent) =>
      parent
        ? nest(core, scope, parent, body, { begin, readOnly, isolated: isolation !== undefined })
        : transaction(core, scope, body, options),
    );
  }
  core.checkOpen();
  const runAttempt = async (attempt: number): Promise<{ result: T } | FailedTransaction> => {
    const verifying = readOnly ? undefined : commitLogOf(core)?.whenVerified(true);
    if (verifying) await (signal ? untilAborted(verifying, signal) : verifying);
    const call = createCall(core, scope, begin.at(-1) as Command, signal && { signal });
    const route = transactionRoute(core, call, readOnly, isolation === 'serializable');
    const { held } = await core.executor.hold(call, { route, writable: !readOnly, begin });
    const aliveAtMs = nowMs();
    held.state.retried = policy !== undefined;
    try {
      const frame = openFrame(core, scope, held, undefined, true, attempt);
      return { result: await runLevel(core, scope, frame, OUTERMOST, body, signal) };
    } catch (error) {
      const reason = policy && retryReason(held, error);
      if (!reason) throw error;
      // It may lead to a former primary, whatever its address leads to now.
      if (reason === 'read-only') await held.connection.close();
      return { error, reason, held, aliveAtMs };
    } finally {
      await held.release();
    }
  };
  return policy ? withRetries(core, policy, signal, runAttempt) : ((await runAttempt(1)) as { result: T }).result;
}

/** On the connection of an enclosing frame: a savepoint if that is in a transaction. */
async function nest<T>(
  core: Core,
  scope: Scope,
  parent: TransactionFrame,
  body: Body<T>,
  { begin, readOnly, isolated }: { begin: readonly Command[]; readOnly: boolean; isolated: boolean },
): Promise<T> {
  checkJoins(core, parent);
  const { held } = parent;
  const free = occupy(parent);
  try {
    // Our own view of the state lags behind statements that were sent without being awaited.
    const nested = parent.managed || (await held.idle().then(() => held.inTransaction));
    if (nested && isolated)
      throw invalidArgument('A nested transaction is a savepoint, and cannot have an isolation level of its own');
    const name = `replicated_db_${parent.depth}`;
    const release = `RELEASE SAVEPOINT ${name}`;
    for (const command of nested ? [toCommand(`SAVEPOINT ${name}`)] : begin)
      await runHeld(core, held, createCall(core, scope, command));
    const level = nested ? { commit: release, rollback: [`ROLLBACK TO SAVEPOINT ${name}`, release] } : OUTERMOST;
    const inner = nested && readOnly ? { ...scope, preventWrites: true } : scope;
    return await runLevel(core, inner, openFrame(core, scope, held, parent, true), level, body);
  } finally {
    free();
  }
}

export async function withConnection<T>(core: Core, scope: Scope, body: Body<T>): Promise<T> {
  checkFunction('withConnection', body);
  return whenFree(scope.frame, async (parent) => {
    if (parent) {
      checkJoins(core, parent);
      parent.held.connection.settings = undefined;
      return body(toQueryable(core, scope, parent));
    }
    core.checkOpen();
    await commitLogOf(core)?.whenVerified(false);
    const request = { route: onPrimary(false, 'withConnection'), writable: true };
    const { held } = await core.executor.hold(createCall(core, scope, toCommand('')), request);
    const frame = openFrame(core, scope, held, undefined, false);
    try {
      return await runBody(core, scope, frame, body);
    } finally {
      frame.state = 'done';
      await held.idle();
      if (held.inTransaction && !held.connection.dead) {
        core.settings.logger.warn(
          { node: held.node.name },
          'withConnection ended inside a transaction, which is rolled back',
        );
      }
      // A function or procedure may have left anything there.
      held.connection.settings = undefined;
      await held.release();
    }
  });
}

function openFrame(
  owner: Core,
  { session }: Scope,
  held: HeldConnection,
  parent: TransactionFrame | undefined,
  managed: boolean,
  attempt: number = parent?.attempt ?? 1,
): TransactionFrame {
  const depth = (parent?.depth ?? 0) + 1;
  return {
    owner,
    held,
    parent,
    depth,
    attempt,
    session,
    managed,
    state: 'open',
    busy: undefined,
    waiting: [],
    cancelTimer: undefined,
  };
}

/** A nested transaction that the body did not await still ends before its frame does. */
async function runBody<T>(core: Core, outer: Scope, frame: TransactionFrame, body: Body<T>): Promise<T> {
  const scope = { ...outer, frame };
  try {
    return await core.scopes.run(scope, () => body(toQueryable(core, scope, frame)));
  } finally {
    while (frame.busy) await frame.busy;
  }
}

async function runLevel<T>(
  core: Core,
  scope: Scope,
  frame: TransactionFrame,
  level: Level,
  body: Body<T>,
  signal?: AbortSignal,
): Promise<T> {
  const { held } = frame;
  const send = (sql: string, options?: QueryOptions): Promise<unknown> =>
    runHeld(core, held, createCall(core, scope, toCommand(sql), options));
  let free: (() => void) | undefined;
  if (level === OUTERMOST) held.state.managed = true;
  try {
    const result = await runBody(core, scope, frame, body);
    frame.state = 'ending';
    free = occupy(frame);
    if (core.engine.wasRolledBack(await send(level.commit, signal && { signal }))) {
      const message = `The transaction was rolled back, because a statement in it had failed: ${describeError(held.firstError)}`;
      throw new ReplicatedDatabaseError('TRANSACTION_LOST', message, held.firstError);
    }
    frame.state = 'done';
    return result;
  } catch (error) {
    frame.state = 'rolled-back';
    // The caller needs the first error. If this fails too, the connection is cleaned or closed when it is released.
    for (const sql of level.rollback) await send(sql).catch(ignore);
    throw error;
  } finally {
    if (level === OUTERMOST) held.state.managed = false;
    free?.();
  }
}

function toQueryable(core: Core, captured: Scope, frame: TransactionFrame): HeldQueryable {
  const scopeNow = (): Scope => {
    if (frame.state === 'done' || frame.state === 'ending') {
      throw new ReplicatedDatabaseError(
        'CLOSED',
        'This transaction or connection has ended. Await each statement inside its function',
      );
    }
    const { scope } = core;
    return isWithin(scope.frame, frame) ? scope : captured;
  };
  const rejecting = <R>(start: (scope: Scope) => Promise<R>): Promise<R> => {
    try {
      return start(scopeNow());
    } catch (error) {
      return Promise.reject(error);
    }
  };
  return {
    get node(): string {
      return frame.held.node.name;
    },
    attempt: frame.attempt,
    query: (sql, values, options) => rejecting((scope) => query(core, scope, sql, values, options)),
    transaction: (body, options) => rejecting((scope) => transaction(core, scope, body, options)),
    stream: (sql, values, options) => streamIn(core, scopeNow, sql, values, options),
  };
}

async function* streamIn<R>(
  core: Core,
  scopeNow: () => Scope,
  ...[sql, values, options]: Parameters<Queryable['stream']>
): AsyncGenerator<R, void, undefined> {
  yield* stream<R>(core, scopeNow(), sql, values, options);
}

function toCommand(sql: string): Command {
  return { sql, values: undefined };
}
