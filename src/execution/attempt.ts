import { awakeMs, nowMs } from '../base/clock.js';
import { hasCode, ReplicatedDatabaseError, toError } from '../base/errors.js';
import type { IndexedSet } from '../base/indexed-set.js';
import { type CallerContext, captureCaller } from '../base/tracing.js';
import type { QueueEntry } from '../base/wait-queue.js';
import type { Node } from '../cluster/node/node.js';
import type { Command, Done } from '../engines/command.js';
import type { Connection } from '../engines/connection.js';
import { ConnectFailure } from '../engines/open-connection.js';
import type { Borrower, Lease } from '../pool/lease.js';
import type { LeasedConnection } from '../pool/leased-connection.js';
import type { NodePool } from '../pool/node-pool.js';
import type { PipelinedRead } from '../pool/pipeline/pipelined-connection.js';
import { type AttemptFailure, isDeath } from '../routing/retry-rule.js';
import type { SpeedProfile } from '../routing/speed-profile.js';
import type { Call, Work } from './call.js';
import { afterFailure, type Failure, type RetryHistory } from './retry-history.js';

const RUNS_TO_PREPARE = 2;

export interface AttemptHost {
  readonly prepare: boolean;
  readonly pipeline: boolean;
  /** Those that have not settled. */
  readonly attempts: IndexedSet<Attempt>;
  /** The command as it is sent to this node. */
  commandFor(call: Call, node: Node): Command;
  /** False if the connection leads elsewhere than the node was picked for. */
  fits(call: Call, node: Node, connection: Connection): boolean;
  /** Keeps the process alive until `work` has ended. */
  finishBeforeExit(work: Promise<void>): void;
}

/**
 * What the connection is for.
 * - `statement`: the call's statement; then it goes back to the pool.
 * - `stream`: the call's statement; then the caller keeps it.
 * - `hold`: something that commits nothing, such as BEGIN; then the caller keeps it.
 */
export type Purpose = 'statement' | 'stream' | 'hold';

/**
 * One try of one call on one node: lease, run, give back. It is written with callbacks because it runs for every
 * statement, and each promise costs. Once it has settled, whatever it still gets goes straight back to the pool.
 */
export class Attempt implements Borrower<Connection>, PipelinedRead {
  readonly call: Call;
  readonly node: Node;
  readonly generation: number;
  readonly onPrimary: boolean;
  /** It must never be sent twice. Only a replica's refusal can vouch for a statement that is not known to be a read. */
  readonly write: boolean;
  readonly startedAtAwakeMs: number;
  /** The statement may have reached the server. */
  sent = false;
  sentAtAwakeMs = 0;
  /** It has settled. */
  abandoned = false;
  answer: unknown;
  failure: Failure | undefined;
  /** Where an answer is awaited, shared or not. */
  connection: Connection | undefined;
  /** Set while the statement runs by itself; and after success if the caller keeps it, and must then release it. */
  lease: LeasedConnection | undefined;
  endedAtMs = 0;
  setIndex = -1;
  readonly #host: AttemptHost;
  readonly #connections: NodePool;
  readonly #work: Work | undefined;
  readonly #keep: boolean;
  /** A statement that has waited is sent by whoever freed its connection, yet belongs to its own caller's trace. */
  readonly #caller: CallerContext = captureCaller();
  #sentAtMs = 0;
  #queued: QueueEntry<Borrower<Connection>> | undefined;
  #resolve!: (attempt: Attempt) => void;

  constructor(call: Call, node: Node, host: AttemptHost, work: Work | undefined, purpose: Purpose) {
    this.call = call;
    this.node = node;
    this.#host = host;
    this.#work = work;
    this.#keep = purpose !== 'statement';
    this.#connections = node.connections(call.context.variant);
    this.generation = node.health.generation;
    this.onPrimary = node.isPrimary;
    const { traits, statement } = call.plan;
    const unvouched = node.isPrimary && !traits.repeatable && !statement.setting;
    this.write = purpose !== 'hold' && (call.route.write || unvouched);
    this.startedAtAwakeMs = awakeMs();
  }

  get profile(): SpeedProfile {
    return this.call.plan.profile;
  }

  /** Its time tells of the statement and the node, and of nothing else. */
  get timed(): boolean {
    return !this.#work;
  }

  /** It is in the pool's queue, and no connection is on its way to it. */
  get waitsForRoom(): boolean {
    return this.#queued?.queued === true && this.#connections.pool.waiting > 0;
  }

  /** How long the statement ran on a node that showed signs of life. */
  get ranAliveMs(): number {
    return this.sent ? Math.max(0, this.node.load.answeredAtMs - this.#sentAtMs) : 0;
  }

  /** Never rejects. */
  start(): Promise<Attempt> {
    const settled = new Promise<Attempt>((resolve) => {
      this.#resolve = resolve;
    });
    const { load } = this.node;
    const { context, command, history } = this.call;
    const alone = load.inFlight++ === 0;
    load.asked(nowMs());
    this.#host.attempts.add(this);
    this.call.onCancel(() => this.#cancel());
    // A read that may have ended a connection must not take others with it.
    let trusted = this.#host.pipeline && this.profile.quick && !history?.charges;
    // A pipelined read may be sent twice, and another process may have made its view or function one that writes.
    if (this.onPrimary && this.call.plan.traits.redefinable) trusted = false;
    const shareable = trusted && this.#isPlainRead() && context.settings.entries.length === 0;
    if (!shareable || command.options?.rows || !this.#connections.pipeline.offer(this, alone)) this.reissue();
    return settled;
  }

  /** The call's history if this attempt failed now. */
  historyAfter(kind: AttemptFailure, error: Error): RetryHistory {
    return afterFailure(this.call.history, this.#toFailure(kind, error));
  }

  /** Gives it up, and stops on the server what it has sent. Not for a write that was sent. */
  abandon(kind: AttemptFailure, error: unknown): void {
    if (this.lease) this.#host.finishBeforeExit(this.lease.cancel());
    this.#fail(kind, error);
  }

  reissue(): void {
    this.connection = undefined;
    this.#queued = this.#connections.pool.acquire(this);
  }

  grant(lease: Lease<Connection>): void {
    this.#caller.runInAsyncScope(this.#begin, this, lease);
  }

  #begin(granted: Lease<Connection>): void {
    const lease = this.#connections.own(granted);
    const { connection } = lease;
    const { settings } = this.call.context;
    this.node.load.grantedAtAwakeMs = awakeMs();
    this.node.load.stuckSinceAwakeMs = undefined;
    const ready = connection.settings === settings || settings.missingFrom(connection.settings)?.length === 0;
    if (ready && !this.#doubtsConnection()) this.#run(lease);
    else {
      this.#prepare(lease, ready).then(
        () => this.#run(lease),
        (error) => {
          if (error instanceof ConnectFailure) this.#fail(error.kind, error.cause);
          else this.#fail(connection.dead ? 'dropped' : ready ? connection.diagnose(error) : 'statement', error);
          lease.discard();
        },
      );
    }
  }

  refuse(error: Error): void {
    if (error instanceof ConnectFailure) this.#fail(error.kind, error.cause);
    else if (hasCode(error, 'POOL_FULL') || hasCode(error, 'POOL_TIMEOUT')) this.#fail('no-room', error);
    else this.#fail(error instanceof ReplicatedDatabaseError ? 'statement' : 'lost', error);
  }

  sendOn(connection: Connection, done: Done): boolean {
    if (!this.#accepts(connection)) return false;
    this.#caller.runInAsyncScope(this.#send, this, connection, done);
    return true;
  }

  onAnswer(connection: Connection, error: Error | undefined, answer: unknown, atMs: number): void {
    const { load } = this.node;
    if (!connection.dead) load.answeredAtMs = atMs;
    if (this.abandoned) return;
    if (error) this.#fail(connection.diagnose(error), error);
    else {
      load.peak.record(awakeMs(atMs) - this.startedAtAwakeMs, atMs);
      this.call.plan.runs++;
      this.answer = answer;
      this.#settle(atMs);
    }
  }

  /** A read that does nothing but return rows. */
  #isPlainRead(): boolean {
    const { preparable, access } = this.call.plan.statement;
    const { leavesState } = this.call.plan.traits;
    return !this.#work && !this.write && preparable && access === 'read' && !leavesState;
  }

  /** After one connection has failed a read, the next is tried first, so that only a live one counts against the read. */
  #doubtsConnection(): boolean {
    const failures = this.call.history?.failures;
    return failures?.some(({ kind }) => isDeath(kind) || kind === 'silent' || kind === 'unanswered') === true;
  }

  async #prepare(lease: LeasedConnection, hasSettings: boolean): Promise<void> {
    this.connection = lease.connection;
    await (hasSettings ? lease.connection.ask('SELECT 1') : lease.applySettings(this.call.context.settings));
  }

  #accepts(connection: Connection): boolean {
    if (this.#host.fits(this.call, this.node, connection)) return true;
    this.#fail('unfit', new Error(`A connection to ${this.node.name} leads to another server or role than expected`));
    return false;
  }

  #run(lease: LeasedConnection): void {
    if (this.abandoned || !this.#accepts(lease.connection)) {
      void lease.release();
      return;
    }
    this.lease = lease;
    lease.begin();
    this.#send(lease.connection, (error, answer) => this.#finish(lease, error, answer));
  }

  #send(connection: Connection, done: Done): void {
    const { call } = this;
    this.sent = true;
    this.connection = connection;
    this.#sentAtMs = nowMs();
    this.sentAtAwakeMs = awakeMs(this.#sentAtMs);
    if (this.#work) this.#work(connection, done);
    else {
      const { runs, traits } = call.plan;
      const allowed = this.#host.prepare && call.context.prepare !== false && traits.autoPrepare;
      const prepare = allowed && runs >= RUNS_TO_PREPARE && this.#isPlainRead();
      connection.send(this.#host.commandFor(call, this.node), done, prepare);
    }
  }

  #finish(lease: LeasedConnection, error: Error | undefined, answer: unknown): void {
    const { connection } = lease;
    const { plan, cancellation } = this.call;
    const atMs = nowMs();
    lease.end();
    if (!error && this.timed)
      plan.profile.record(awakeMs(atMs) - this.sentAtAwakeMs - (this.node.health.latencyMs ?? 0), atMs);
    if (this.#keep && !error && !this.abandoned && !cancellation) {
      this.onAnswer(connection, error, answer, atMs);
      return;
    }
    this.lease = undefined;
    const kind = error && connection.diagnose(error);
    if (kind === 'lost' && !this.write) lease.cancelOrphan();
    if (cancellation && kind !== 'unreplicated' && (error || this.#keep))
      this.#fail(connection.dead ? 'dropped' : 'statement', connection.dead ? error : cancellation.reason);
    else if (!error && connection.inTransaction && !this.#keep) this.#fail('statement', leftOpenError());
    else this.onAnswer(connection, error, answer, atMs);

    // What was opened for a caller who will not come, such as a cursor, cannot be closed from here.
    if (this.#keep && !error) lease.discard();
    else {
      if (this.#keep || leavesState(this.call)) connection.settings = undefined;
      void lease.release();
    }
  }

  /** A write that was sent waits for the server's word, so that its caller learns whether it was applied. */
  #cancel(): void {
    if (this.abandoned) return;
    if (this.write && this.lease) this.#host.finishBeforeExit(this.lease.cancel());
    else this.abandon('statement', this.call.cancellation?.reason);
  }

  #toFailure(kind: AttemptFailure, error: unknown): Failure {
    const { node, sent } = this;
    // A node that has said nothing since may have been dead all along.
    const alive = kind !== 'silent' || this.#doubtsConnection() || this.ranAliveMs > 0;
    return {
      node,
      kind,
      error: kind === 'statement' ? (error as Error) : toError(error),
      charged: sent && alive && kind !== 'unavailable',
      ranMs: sent ? awakeMs() - this.sentAtAwakeMs : 0,
    };
  }

  #fail(kind: AttemptFailure, error: unknown): void {
    if (this.abandoned) return;
    this.failure = this.#toFailure(kind, error);
    if (this.#queued) this.#connections.pool.withdraw(this.#queued);
    this.#settle(nowMs());
  }

  #settle(atMs: number): void {
    const { load } = this.node;
    this.abandoned = true;
    this.endedAtMs = atMs;
    load.inFlight--;
    load.settled();
    this.#host.attempts.delete(this);
    this.#resolve(this);
  }
}

function leavesState({ plan: { statement, traits } }: Call): boolean {
  if (statement.leavesSettings || traits.leavesState) return true;
  return (
    statement.holds.length > 0 && statement.holds.some(({ action, kind }) => action !== 'release' || kind === 'lock')
  );
}

function leftOpenError(): Error {
  const message =
    'The statement left a transaction open, which was rolled back. Use db.transaction() or db.withConnection()';
  return new ReplicatedDatabaseError('NEEDS_CONNECTION', message);
}
