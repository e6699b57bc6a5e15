import { setTimeout as sleep } from 'node:timers/promises';
import { outsideScopes } from '../../base/async-context.js';
import { nowMs } from '../../base/clock.js';
import { ignore, untilAborted } from '../../base/deadlines.js';
import { describeError, hasCode, ReplicatedDatabaseError } from '../../base/errors.js';
import type { Node } from '../../cluster/node/node.js';
import { type Connection, sendCommand } from '../../engines/connection.js';
import { endAnswer } from '../../engines/end-answer.js';
import type { Call, Work } from '../call.js';
import type { HeldConnection } from '../held/held-connection.js';
import type { Services } from '../services.js';
import { formatCommitId, newCommitKey, parseCommitId } from './commit-id.js';
import { type CommitOutcome, CommitTable } from './commit-table.js';
import { endOrphan, type OnPrimary } from './orphan.js';
import {
  CLAIM_PAUSE_MS,
  CLAIM_TIMEOUT_MS,
  FIRST_PRUNE_WITHIN_MS,
  PRUNE_INTERVAL_MS,
  PRUNE_PAUSE_MS,
} from './time-limits.js';

/** These end a transaction in other ways than a plain COMMIT does. */
const SPECIAL_COMMIT = /\b(?:chain|release|prepare|xa)\b/i;
const COMMENT = /\/\*.*?\*\/|--[^\n]*/gs;
const PG_TRANSACTION_ABORTED = '25P02';

export interface CommitLogHost {
  readonly table: string;
  /** Names the database in ids. */
  readonly database: string;
  readonly onPrimary: OnPrimary;
  isClosed(): boolean;
}

/** Stores a key with each writing transaction, and by it settles a COMMIT whose answer was lost. */
export class CommitLog {
  readonly #services: Services;
  readonly #host: CommitLogHost;
  readonly #table: CommitTable;
  #verified = false;
  #verifying: Promise<void> | undefined;
  /** What the last verification found wrong with the table. */
  #problem: unknown;
  #pruneAtMs = nowMs() + Math.random() * FIRST_PRUNE_WITHIN_MS;

  constructor(services: Services, host: CommitLogHost) {
    this.#services = services;
    this.#host = host;
    this.#table = new CommitTable(services.engine.dialect, host.table);
  }

  async setUp(): Promise<void> {
    await this.#untilAnswered((connection) => this.#table.create(connection));
    await this.verify();
  }

  /** Rejects with `INVALID_CONFIG` if the table or a grant is missing. */
  async verify(): Promise<void> {
    try {
      await this.#untilAnswered((connection) => this.#table.check(connection));
      this.#verified = true;
      this.#problem = undefined;
    } catch (error) {
      if (hasCode(error, 'INVALID_CONFIG')) this.#problem = error;
      throw error;
    }
  }

  /** Await it before taking a connection that may begin a writing transaction. Undefined once the table is verified. */
  whenVerified(beginsNow: boolean): Promise<void> | undefined {
    if (this.#verified) return undefined;
    this.#verifying ??= outsideScopes(() => this.verify()).finally(() => {
      this.#verifying = undefined;
    });
    return this.#verifying.catch((error) => {
      if (beginsNow || error !== this.#problem) throw error;
    });
  }

  /** Like `held.run`, for a statement of transaction control. */
  async run(held: HeldConnection, call: Call): Promise<unknown> {
    const { control, single } = call.plan.statement;
    if (control?.verb === 'begin' && !control.readOnly && !held.connection.readOnly && this.#problem)
      throw this.#problem;
    if (control?.verb !== 'commit' || !single || SPECIAL_COMMIT.test(call.command.sql.replace(COMMENT, '')))
      return held.run(call);
    const { state } = held;
    let key: string | undefined;
    let wroteNothing = false;
    const work: Work = (connection, done) => {
      wroteNothing = connection.inTransaction && !state.mayHaveWritten;
      if (wroteNothing || !connection.inTransaction || state.readOnly || connection.readOnly)
        return connection.send(call.command, done);
      key = newCommitKey();
      this.#commit(held, call, key).then((answer) => done(undefined, answer), done);
    };
    try {
      const answer = await held.run(call, work);
      if (key && nowMs() >= this.#pruneAtMs) void outsideScopes(() => this.#prune());
      return answer;
    } catch (error) {
      if (!hasCode(error, 'OUTCOME_UNKNOWN') || !(key || wroteNothing)) throw error;
      const { cause } = error as Error;
      const outcome = key ? await this.#settle(held, call, key, error as Error) : 'not-committed';
      if (outcome === 'committed') return endAnswer(this.#services.engine.dialect, 'COMMIT');
      state.inDoubt = false;
      const message = `The connection to ${held.node.name} was lost during COMMIT (${describeError(cause)}). The transaction has not committed, and never will`;
      throw new ReplicatedDatabaseError('TRANSACTION_LOST', message, cause);
    }
  }

  async outcomeOf(commitId: unknown): Promise<CommitOutcome> {
    const id = parseCommitId(commitId);
    if (id?.database !== this.#host.database) {
      const message = id
        ? 'This commitId is from another database or shard, or from one with another name option'
        : 'Expected the commitId of an OUTCOME_UNKNOWN error';
      throw new ReplicatedDatabaseError('INVALID_ARGUMENT', message);
    }
    await this.whenVerified(true);
    return (await this.#claim(id.key, undefined, this.#services.settings.failover.waitMs)).value;
  }

  /** For work that may be repeated. Its lost answer must not reach a caller as if it were that of the caller's write. */
  async #untilAnswered(work: (connection: Connection) => Promise<void>): Promise<void> {
    let deadlineAtMs: number | undefined;
    for (;;) {
      try {
        await this.#host.onPrimary(work);
        return;
      } catch (error) {
        if (!hasCode(error, 'OUTCOME_UNKNOWN')) throw error;
        const { cause } = error as Error;
        deadlineAtMs ??= nowMs() + Math.max(this.#services.settings.failover.waitMs, CLAIM_TIMEOUT_MS);
        if (nowMs() >= deadlineAtMs || this.#host.isClosed()) {
          const message = `No primary answered about the commit log: ${describeError(cause)}`;
          throw new ReplicatedDatabaseError('NO_NODE_AVAILABLE', message, cause);
        }
        await sleep(CLAIM_PAUSE_MS);
      }
    }
  }

  async #commit({ connection, holds }: HeldConnection, { command }: Call, key: string): Promise<unknown> {
    try {
      // A cursor WITH HOLD reads its rows at COMMIT, and must do so in its caller's role.
      return await this.#table.commit(connection, key, holds.any);
    } catch (error) {
      if (connection.dead || !connection.inTransaction) throw error;
      // An earlier statement has failed, and the caller's own COMMIT gets the server's answer to that.
      if ((error as { code?: string }).code === PG_TRANSACTION_ABORTED) return sendCommand(connection, command);
      await connection.ask('ROLLBACK');
      const explained = this.#table.isNamedBy(error) ? this.#table.explain(error) : error;
      if (explained !== error) this.#verified = false;
      throw explained;
    }
  }

  /** Throws `unknown`, with the id on it, if no primary tells in time. */
  async #settle(held: HeldConnection, call: Call, key: string, unknown: Error): Promise<CommitOutcome> {
    const { activeCalls, events, settings } = this.#services;
    const { signal, timeoutMs = Number.POSITIVE_INFINITY } = call.context;
    const commitId = formatCommitId(this.#host.database, key);
    const withinMs = Math.min(
      Math.max(settings.failover.waitMs, CLAIM_TIMEOUT_MS),
      call.startedAtMs + timeoutMs - nowMs(),
    );
    const claim = async (): Promise<{ value: CommitOutcome; node: Node }> => {
      // The claim may need its place in the pool.
      await held.release();
      return this.#claim(key, { held, aliveAtMs: call.startedAtMs }, withinMs);
    };
    let found: { value: CommitOutcome; node: Node } | undefined;
    // With the connection alive, the caller's own time limit has ended a wait for a standby.
    if (held.connection.dead && withinMs > 0 && !signal?.aborted) {
      const claiming = activeCalls.during(claim);
      found = await (signal ? untilAborted(claiming, signal) : claiming).catch(ignore);
    }
    const outcome = found?.value ?? 'unknown';
    events.publish('warn', 'commit:settled', { node: held.node.name, commitId, outcome }, 'a COMMIT got no answer');
    if (!found || outcome === 'unknown') {
      unknown.message += `. db.commitOutcome('${commitId}') can tell later`;
      throw Object.assign(unknown, { commitId });
    }
    if (outcome === 'committed') held.state.confirmCommit(found.node, nowMs());
    return outcome;
  }

  /** Asks again and again, as a claim's own answer can be lost. */
  async #claim(
    key: string,
    origin: { readonly held: HeldConnection; readonly aliveAtMs: number } | undefined,
    withinMs: number,
  ): Promise<{ value: CommitOutcome; node: Node }> {
    const { cluster, engine } = this.#services;
    const deadlineAtMs = nowMs() + (withinMs || CLAIM_TIMEOUT_MS);
    const primaries = cluster.nodes.filter(({ isPrimary }) => isPrimary);
    const several = new Set(primaries.map(({ health, name }) => health.report?.serverId ?? name)).size > 1;
    const isOrigin = ({ serverId }: Connection): boolean =>
      serverId === origin?.held.connection.serverId || serverId === origin?.held.node.health.report?.serverId;
    for (let tries = 1; ; tries++) {
      const claim = async (connection: Connection): Promise<CommitOutcome> => {
        if (several && !isOrigin(connection) && !(await this.#table.isCertified(connection))) {
          const message =
            'Only the primary that took a commit can settle it, as these primaries do not agree on each commit';
          throw new ReplicatedDatabaseError('NO_NODE_AVAILABLE', message);
        }
        if (origin && tries > 1)
          await endOrphan(connection, engine.dialect, origin.held.connection, origin.aliveAtMs).catch(ignore);
        return this.#table.claim(connection, key);
      };
      try {
        // The limit grows, for a standby or a network that is merely slow.
        return await this.#host.onPrimary(
          claim,
          Math.max(1, Math.min(tries * CLAIM_TIMEOUT_MS, deadlineAtMs - nowMs())),
        );
      } catch (error) {
        const explained = this.#table.explain(error);
        if (explained !== error || hasCode(error, 'CLOSED') || nowMs() + CLAIM_PAUSE_MS >= deadlineAtMs)
          throw explained;
        await sleep(CLAIM_PAUSE_MS);
      }
    }
  }

  /** Commits set it off, so an idle instance sends nothing. */
  async #prune(): Promise<void> {
    this.#pruneAtMs = Number.POSITIVE_INFINITY;
    const batch = (connection: Connection): Promise<boolean> => this.#table.prune(connection);
    try {
      while (!this.#host.isClosed() && (await this.#host.onPrimary(batch, PRUNE_INTERVAL_MS)).value)
        await sleep(PRUNE_PAUSE_MS, undefined, { ref: false });
    } catch (error) {
      if (!this.#host.isClosed())
        this.#services.settings.logger.warn({ error: describeError(error) }, 'the commit log could not be pruned');
    }
    this.#pruneAtMs = nowMs() + PRUNE_INTERVAL_MS;
  }
}
