import { setTimeout as sleep } from 'node:timers/promises';
import { nowMs } from '../base/clock.js';
import { ignore } from '../base/deadlines.js';
import { hasCode, ReplicatedDatabaseError, toError } from '../base/errors.js';
import { endOrphan } from '../execution/commit-log/orphan.js';
import type { SetbackKind } from '../execution/held/connection-state-tracker.js';
import type { HeldConnection } from '../execution/held/held-connection.js';
import type { RetryOptions } from './api.js';
import { checkDuration, checkOptionNames, invalidArgument } from './arguments.js';
import { onPrimaryOf } from './commit-log.js';
import type { Core } from './core.js';
import { END_ORPHAN_TIMEOUT_MS, FIRST_BACKOFF_MS, MAX_BACKOFF_MS, RETRY_TIMEOUT_MS } from './time-limits.js';

const DEFAULT_ATTEMPTS = 10;

export interface RetryPolicy {
  readonly attempts: number;
  readonly timeoutMs: number;
}

/** An attempt that failed, and is known not to have committed. */
export interface FailedTransaction {
  readonly error: unknown;
  readonly reason: SetbackKind;
  readonly held: HeldConnection;
  /** A time when its connection was open. */
  readonly aliveAtMs: number;
}

export function readRetry(retry: boolean | RetryOptions | undefined): RetryPolicy | undefined {
  if (retry === undefined || retry === false) return undefined;
  if (retry !== true && (typeof retry !== 'object' || retry === null))
    throw invalidArgument('retry must be true, false or { attempts, timeoutMs }');
  const given = retry === true ? {} : retry;
  checkOptionNames('retry', given, ['attempts', 'timeoutMs']);
  const { attempts = DEFAULT_ATTEMPTS, timeoutMs = RETRY_TIMEOUT_MS } = given;
  if (!(attempts >= 1 && (Number.isInteger(attempts) || attempts === Number.POSITIVE_INFINITY)))
    throw invalidArgument('retry.attempts must be a whole number of at least 1');
  checkDuration('retry.timeoutMs', timeoutMs);
  return { attempts, timeoutMs };
}

/** Why the transaction may run again, if `error` is one that its own connection gave. */
export function retryReason(held: HeldConnection, error: unknown): SetbackKind | undefined {
  const { setbacks, inDoubt, partlyCommitted } = held.state;
  if (inDoubt || partlyCommitted) return undefined;
  const thrown = unwrap(error);
  const lost = hasCode(thrown, 'TRANSACTION_LOST');
  const cause = lost ? (thrown as Error).cause : thrown;
  const { dead, failure } = held.connection;
  const setback = setbacks.find((each) => isSameError(each.error, cause));
  return setback?.kind ?? (dead && (lost || isSameError(failure, cause)) ? 'connection-lost' : undefined);
}

/** Runs `attempt` until it gives a result, throws, or the policy is spent. */
export async function withRetries<T>(
  core: Core,
  { attempts, timeoutMs }: RetryPolicy,
  signal: AbortSignal | undefined,
  attempt: (number: number) => Promise<{ result: T } | FailedTransaction>,
): Promise<T> {
  const deadlineAtMs = nowMs() + timeoutMs;
  for (let number = 1; ; number++) {
    const outcome = await attempt(number);
    if ('result' in outcome) return outcome.result;
    const { error, reason } = outcome;
    // At least half, so that the winner of a conflict can finish; the rest at random, so that the losers part.
    const delayMs = Math.round(
      (Math.min(FIRST_BACKOFF_MS * 2 ** (number - 1), MAX_BACKOFF_MS) * (1 + Math.random())) / 2,
    );
    if (number >= attempts || nowMs() + delayMs > deadlineAtMs || core.closed) throw error;
    signal?.throwIfAborted();
    const event = { attempt: number, reason, error: toError(error), delayMs };
    // The server's message can hold the values of a row.
    core.settings.logger.debug({ attempt: number, reason, delayMs }, 'a transaction is run again');
    core.events.emit('transaction:retry', event);
    await Promise.all([sleep(delayMs, undefined, { signal }).catch(ignore), clearTheWay(core, outcome)]);
    if (core.closed) throw error;
  }
}

/** One signal for the `timeoutMs` and `signal` of a call that is several statements. Call `disarm` at its end. */
export function limitSignal(
  timeoutMs: number | undefined,
  outer: AbortSignal | undefined,
): { signal: AbortSignal | undefined; disarm: () => void } {
  if (timeoutMs === undefined) return { signal: outer, disarm: ignore };
  const controller = new AbortController();
  const message = `The statement passed its ${timeoutMs} ms (timeoutMs)`;
  const timer = setTimeout(() => controller.abort(new ReplicatedDatabaseError('QUERY_TIMEOUT', message)), timeoutMs);
  const onAbort = (): void => controller.abort(outer?.reason);
  if (outer?.aborted) onAbort();
  outer?.addEventListener('abort', onAbort);
  const disarm = (): void => {
    clearTimeout(timer);
    outer?.removeEventListener('abort', onAbort);
  };
  return { signal: controller.signal, disarm };
}

/** So that the next attempt meets neither the locks of this one nor a primary that is none any more. */
async function clearTheWay(core: Core, { reason, held, aliveAtMs }: FailedTransaction): Promise<void> {
  const { node, connection } = held;
  if (connection.readOnly || reason === 'conflict') return;
  if (reason === 'read-only') return core.cluster.monitor(node).probe(true);
  const end = onPrimaryOf(core)(
    (via) => endOrphan(via, core.engine.dialect, connection, aliveAtMs),
    END_ORPHAN_TIMEOUT_MS,
  );
  await end.catch(ignore);
}

/** The driver's error inside that of TypeORM, Sequelize or Drizzle. A mere `cause` marks an error of the caller's own. */
function unwrap(error: unknown): unknown {
  if (!(error instanceof Error)) return error;
  const { driverError, original, query, cause } = error as Error & Record<string, unknown>;
  return driverError ?? original ?? (typeof query === 'string' ? cause : undefined) ?? error;
}

/** mysql2's promise API hands on a copy. */
function isSameError(known: Error | undefined, other: unknown): boolean {
  if (!known || !(other instanceof Error)) return false;
  const codeOf = (error: NodeJS.ErrnoException): unknown => error.code;
  return known === other || ('sqlState' in other && known.message === other.message && codeOf(known) === codeOf(other));
}
