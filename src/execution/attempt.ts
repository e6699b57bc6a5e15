import { awakeMs, nowMs } from '../base/clock.js';
import { hasCode, ReplicatedDatabaseError, toError } from '../base/errors.js';
import type { IndexedSet } from '../base/indexed-set.js';
import { type CallerContext, captureCaller } from '../base/tracing.js';
import type { QueueEntry } from '../base/wait-queue.js';
import type { Node } from '../cluster/node/node.js';
import type { Done } from '../engines/command.js';
import type { Connection } from '../engines/connection.js';
import { ConnectFailure } from '../engines/open-connection.js';
import type { SettingList } from '../engines/setting-list.js';
import type { Borrower, Lease } from '../pool/lease.js';
import type { LeasedConnection } from '../pool/leased-connection.js';
import type { NodePool } from '../pool/node-pool.js';
import type { PipelinedRead } from '../pool/pipeline/pipelined-connection.js';
import type { SettingSteps } from '../pool/setting-steps.js';
import { type AttemptFailure, isDeath } from '../routing/retry-rule.js';
import type { SpeedProfile } from '../routing/speed-profile.js';
import type { RequiredWrites } from '../session/required-writes.js';
import type { Call, Work } from './call.js';
import { Exchange, Unproven } from './exchange.js';
import { afterFailure, type Failure, type RetryHistory } from './retry-history.js';
import type { Services } from './services.js';

export interface AttemptHost {
  readonly services: Services;
  /** Those that have not settled. */
  readonly attempts: IndexedSet<Attempt>;
  /** False if the connection leads elsewhere than the node was picked for. */
  fits(call: Call, node: Node, connection: Connection): boolean;
}

/**
 * What the connection is for.
 * - `statement`: the call's statement; then it goes back to the pool.
 * - `stream`: the call's statement; then the caller keeps it.
 * - `hold`: something that commits nothing, or nothing at all; then the caller keeps it.
 * - `begin`: a BEGIN that was put off, perhaps with a read behind it; then the caller goes on keeping it.
 */
export type Purpose = 'statement' | 'stream' | 'hold' | 'begin';

export interface AttemptRequest {
  readonly purpose: Purpose;
  readonly work: Work | undefined;
  readonly required: RequiredWrites | undefined;
}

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
  readonly exchange: Exchange;
  /** Its time tells of the statement and the node, and of nothing else. */
  readonly timed: boolean;
  /** A statement that has waited is sent by whoever freed its connection, yet belongs to its own caller's trace. */
  readonly caller: CallerContext = captureCaller();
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
  readonly #purpose: Purpose;
  /** The caller wants the connection, and nothing sent on it yet. */
  readonly #sendsNothing: boolean;
  #sentAtMs = 0;
  #queued: QueueEntry<Borrower<Connection>> | undefined;
  #resolve!: (attempt: Attempt) => void;

  constructor(call: Call, node: Node, host: AttemptHost, { purpose, work, required }: AttemptRequest) {
    this.call = call;
    this.node = node;
    this.#host = host;
    this.#purpose = purpose;
    this.#sendsNothing = purpose !== 'statement' && !work;
    this.#connections = node.connections(call.context.variant);
    this.generation = node.health.generation;
    this.onPrimary = node.isPrimary;
    const { traits, statement } = call.plan;
    const unvouched = node.isPrimary && !traits.repeatable && !statement.setting;
    this.write = (purpose === 'statement' || purpose === 'stream') && (call.route.write || unvouched);
    this.timed = !work && !statement.setting;
    this.exchange = new Exchange(host.services, call, node, { work, write: this.write, required });
    this.startedAtAwakeMs = awakeMs();
  }

  get profile(): SpeedProfile {
    return this.call.plan.profile;
  }

  get settings(): SettingList {
    return this.call.context.settings;
  }

  /** It is in the pool's queue, and no connection is on its way to it. */
  get waitsForRoom(): boolean {
    return this.#queued?.queued === true && this.#connections.pool.waiting > 0;
  }

  /** How long the statement ran on a node that showed signs of life. */
  get ranAliveMs(): number {
    return this.sent ? Math.max(0, this.node.load.answeredAtMs - this.#sentAtMs) : 0;
  }

  /** Never rejects. `lease` is a connection that the caller has already. */
  start(lease?: LeasedConnection): Promise<Attempt> {
    const settled = new Promise<Attempt>((resolve) => {
      this.#resolve = resolve;
    });
    const { load } = this.node;
    const alone = load.inFlight++ === 0;
    load.asked(nowMs());
    this.#host.attempts.add(this);
    this.call.onCancel(() => this.#cancel());
    if (lease?.connection.failure) {
      this.#fail('lost', lease.connection.failure);
      lease.discard();
    } else if (lease) this.#run(lease);
    else if (!this.#mayShareConnection() || !this.#connections.pipeline.offer(this, alone)) this.reissue();
    return settled;
  }

  /** The call's history if this attempt failed now. */
  historyAfter(kind: AttemptFailure, error: Error): RetryHistory {
    return afterFailure(this.call.history, this.#toFailure(kind, error));
  }

  /** Gives it up, and stops on the server what it has sent. Not for a write that was sent. */
  abandon(kind: AttemptFailure, error: unknown): void {
    this.#stopStatement();
    this.#fail(kind, error);
  }

  reissue(): void {
    this.connection = undefined;
    this.#queued = this.#connections.pool.acquire(this);
  }

  grant(lease: Lease<Connection>): void {
    this.node.load.grantedAtAwakeMs = awakeMs();
    this.node.load.stuckSinceAwakeMs = undefined;
    this.caller.runInAsyncScope(this.#prepare, this, this.#connections.own(lease));
  }

  refuse(error: Error): void {
    if (error instanceof ConnectFailure) this.#fail(error.kind, error.cause);
    else if (hasCode(error, 'POOL_FULL') || hasCode(error, 'POOL_TIMEOUT')) this.#fail('no-room', error);
    else this.#fail(error instanceof ReplicatedDatabaseError ? 'statement' : 'lost', error);
  }

  settingSteps(connection: Connection): SettingSteps | undefined {
    return this.exchange.settingSteps(connection);
  }

  accepts(connection: Connection): boolean {
    if (this.#host.fits(this.call, this.node, connection)) return true;
    this.#fail('unfit', new Error(`A connection to ${this.node.name} leads to another server or role than expected`));
    return false;
  }

  sendOn(connection: Connection, done: Done, mayPrepare: boolean): boolean {
    return this.caller.runInAsyncScope(this.#send, this, connection, done, mayPrepare);
  }

  onAnswer(connection: Connection, error: Error | undefined, answer: unknown, atMs: number): void {
    const { load } = this.node;
    if (!connection.dead) load.answeredAtMs = atMs;
    if (this.abandoned) return;
    if (error) this.#fail(diagnose(connection, error), error);
    else {
      load.peak.record(awakeMs(atMs) - this.startedAtAwakeMs, atMs);
      this.call.plan.runs++;
      this.answer = answer;
      this.#settle(atMs);
    }
  }

  #mayShareConnection(): boolean {
    const { plan, history } = this.call;
    // It may be sent twice there, and another process may have made its view or function one that writes.
    if (this.onPrimary && plan.traits.redefinable) return false;
    // A balancer spreads connections, so reads that share one would all go to one server.
    if (this.node.servers.balanced) return false;
    // A read that may have ended a connection must not take others with it.
    const trusted = this.#host.services.settings.pipeline && plan.profile.quick && !history?.charges;
    return trusted && this.exchange.isPlainRead;
  }

  /** After one connection has failed a read, the next is tried first, so that only a live one counts against the read. */
  #doubtsConnection(): boolean {
    const failures = this.call.history?.failures;
    return failures?.some(({ kind }) => isDeath(kind) || kind === 'silent' || kind === 'unanswered') === true;
  }

  #prepare(lease: LeasedConnection): void {
    const { connection } = lease;
    const preparing = this.exchange.prepare(lease, this.#doubtsConnection());
    if (!preparing) {
      this.#run(lease);
      return;
    }
    this.connection = connection;
    preparing.then(
      () => this.#run(lease),
      (error) => {
        const kind = diagnose(connection, error);
        if (error instanceof ConnectFailure) this.#fail(error.kind, error.cause);
        // The refusal of a setting is the caller's to hear, whatever it names.
        else this.#fail(kind === 'behind' || kind === 'unavailable' || connection.dead ? kind : 'statement', error);
        void lease.release();
      },
    );
  }

  #run(lease: LeasedConnection): void {
    if (this.abandoned || !this.accepts(lease.connection)) {
      if (this.#purpose === 'begin') lease.discard();
      else void lease.release();
      return;
    }
    this.lease = lease;
    if (this.#sendsNothing) this.#settle(nowMs());
    else {
      lease.begin();
      this.#send(lease.connection, (error, answer) => this.#finish(lease, error, answer), true, lease);
    }
  }

  #send(connection: Connection, done: Done, mayPrepare: boolean, lease?: LeasedConnection): boolean {
    this.sent = true;
    this.connection = connection;
    this.#sentAtMs = nowMs();
    this.sentAtAwakeMs = awakeMs(this.#sentAtMs);
    return this.exchange.send(connection, done, mayPrepare, lease);
  }

  #finish(lease: LeasedConnection, error: Error | undefined, answer: unknown): void {
    const { connection } = lease;
    const { plan, cancellation } = this.call;
    const atMs = nowMs();
    lease.end();
    if (!error && this.timed)
      plan.profile.record(awakeMs(atMs) - this.sentAtAwakeMs - (this.node.health.latencyMs ?? 0), atMs);
    const keeps = this.#purpose !== 'statement';
    if (keeps && !error && !this.abandoned && (!cancellation || this.#purpose === 'begin')) {
      this.onAnswer(connection, error, answer, atMs);
      return;
    }
    this.lease = undefined;
    const kind = error && diagnose(connection, error);
    if (kind === 'lost' && !this.write) lease.cancelOrphan();
    if (cancellation && kind !== 'unreplicated' && (error || keeps))
      this.#fail(connection.dead ? 'dropped' : 'statement', connection.dead ? error : cancellation.reason);
    else if (!error && connection.inTransaction && !keeps) this.#fail('statement', leftOpenError());
    else this.onAnswer(connection, error, answer, atMs);

    if (leavesState(this.call)) connection.settings = undefined;
    // What was opened for a caller who will not come, such as a cursor, cannot be closed from here.
    if (keeps) lease.discard();
    else void lease.release();
  }

  /** A sent write waits for the server's word on whether it was applied, and a transaction for its connection. */
  #cancel(): void {
    if (this.abandoned) return;
    if (this.lease && (this.write || this.#purpose === 'begin')) this.#stopStatement();
    else this.abandon('statement', this.call.cancellation?.reason);
  }

  #stopStatement(): void {
    const stopping = this.lease?.cancel();
    if (stopping) void this.#host.services.activeCalls.during(() => stopping);
  }

  #toFailure(kind: AttemptFailure, error: unknown): Failure {
    const { node, sent } = this;
    // A node that has said nothing since may have been dead all along.
    const alive = kind !== 'silent' || this.#doubtsConnection() || this.ranAliveMs > 0;
    return {
      node,
      kind,
      error: kind === 'statement' ? (error as Error) : toError(error),
      charged: sent && alive && kind !== 'unavailable' && kind !== 'behind',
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

function diagnose(connection: Connection, error: Error): AttemptFailure {
  return error instanceof Unproven ? 'behind' : connection.diagnose(error);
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
