import { outsideScopes } from '../../base/async-context.js';
import { nowMs } from '../../base/clock.js';
import { ignore } from '../../base/deadlines.js';
import { describeError, ReplicatedDatabaseError } from '../../base/errors.js';
import { Mutex } from '../../base/mutex.js';
import { pointStackAtCaller } from '../../base/tracing.js';
import type { Node } from '../../cluster/node/node.js';
import type { Connection } from '../../engines/connection.js';
import type { LeasedConnection } from '../../pool/leased-connection.js';
import { checkFitsReplica, checkWriteAllowed } from '../admission.js';
import type { Attempt } from '../attempt.js';
import type { Call, Work } from '../call.js';
import { outcomeUnknown } from '../recovery.js';
import type { Permit } from '../selection/fallback-limiter.js';
import type { Services } from '../services.js';
import { ConnectionStateTracker, type Reply } from './connection-state-tracker.js';
import type { Holds } from './holds.js';

/** Work that lasts as long as its caller likes, such as a stream. */
export interface StreamingWork {
  /** Another statement waits for the connection. */
  hurry(): void;
  /** Its call was cancelled. */
  stop(): void;
}

/** A connection that one caller keeps. Its statements run one after another, and none is ever tried elsewhere. */
export class HeldConnection {
  readonly node: Node;
  readonly connection: Connection;
  readonly state: ConnectionStateTracker;
  readonly #services: Services;
  readonly #lease: LeasedConnection;
  readonly #generation: number;
  readonly #permit: Permit | undefined;
  readonly #warning: NodeJS.Timeout | undefined;
  readonly #streams = new Set<StreamingWork>();
  readonly #turns = new Mutex();
  #released: Promise<void> | undefined;

  /** `origin` has the stack of the caller. */
  constructor(services: Services, attempt: Attempt, permit: Permit | undefined, origin: Error) {
    this.#services = services;
    this.node = attempt.node;
    this.#lease = attempt.lease as LeasedConnection;
    this.connection = this.#lease.connection;
    this.state = new ConnectionStateTracker(services, this.node, this.connection);
    this.#generation = attempt.generation;
    this.#permit = permit;
    this.node.load.inFlight++;
    services.activeCalls.begin();
    const heldMs = this.node.settings.limits.heldWarningMs;
    const warn = (): void => {
      const event = { node: this.node.name, heldMs, stack: String(origin.stack).replace(/^Error\n/, '') };
      services.events.publish('warn', 'connection:held', event, 'a connection has been held for long');
    };
    this.#warning = heldMs > 0 ? outsideScopes(() => setTimeout(warn, heldMs).unref()) : undefined;
    this.state.opened(attempt.call);
  }

  /** Also while a transaction that the server has ended by itself awaits its ROLLBACK. */
  get inTransaction(): boolean {
    return this.connection.inTransaction || this.state.rolledBackBy !== undefined;
  }

  get holds(): Holds {
    return this.state.holds;
  }

  /** A `SET TRANSACTION` waits for the next transaction, as it does on MySQL. */
  get awaitsTransaction(): boolean {
    return this.state.awaitsTransaction;
  }

  /** The first error of the latest transaction. */
  get firstError(): Error | undefined {
    return this.state.firstError;
  }

  /** Resolves with the driver's answer. `work` replaces sending the call's command. */
  run(call: Call, work?: Work, streaming?: StreamingWork): Promise<unknown> {
    const { recorder } = this.#services;
    if (this.#released)
      return Promise.reject(new ReplicatedDatabaseError('CLOSED', 'This connection has been given back'));
    for (const earlier of this.#streams) earlier.hurry();
    if (streaming) this.#streams.add(streaming);
    if (recorder.tracing) return recorder.trace(call, () => this.#runInTurn(call, work, streaming));
    return this.#runInTurn(call, work, streaming);
  }

  /** For work that runs now and wants the server to stop sending. It ends as the server answers. */
  cancel(graceMs: number): Promise<void> {
    return this.#lease.cancel(graceMs);
  }

  /** Resolves after the statements sent so far. */
  async idle(): Promise<void> {
    for (const streaming of this.#streams) streaming.hurry();
    await this.#turns.lock();
    this.#turns.unlock();
  }

  /** After the statements sent so far. Rolls back what is open, and never rejects. */
  release(): Promise<void> {
    this.#released ??= this.#giveBack();
    return this.#released;
  }

  async #giveBack(): Promise<void> {
    if (this.#turns.locked) await this.idle();
    clearTimeout(this.#warning);
    if (this.awaitsTransaction) this.connection.settings = undefined;
    const cleaning = this.#lease.release();
    if (cleaning) await cleaning;
    this.state.closed();
    this.node.load.inFlight--;
    this.#permit?.();
    this.#services.activeCalls.end();
  }

  async #runInTurn(call: Call, work: Work | undefined, streaming: StreamingWork | undefined): Promise<unknown> {
    const { plans, recorder } = this.#services;
    let waiting = this.#turns.lock();
    const disarm = call.arm();
    if (call.node !== this.node) call.placeOn(this.node, 'it joins a held connection');
    try {
      call.routeTo(plans.verdict(call.plan));
      checkWriteAllowed(call, call.route);
      if (this.connection.readOnly) checkFitsReplica(call.plan, this.node.name);
      if (waiting) await call.waitFor(waiting);
      waiting = undefined;
      call.throwIfCancelled();
      this.#checkAlive(call);
      const wasInTransaction = this.connection.inTransaction;
      const reply = await this.#exchange(call, work, streaming);
      if (call.plan.statement.setting && !reply.error)
        await this.connection.afterSetting(call.command.sql).catch(ignore);
      return this.#conclude(call, reply, wasInTransaction);
    } catch (error) {
      pointStackAtCaller(error);
      recorder.failed(call, error);
      throw error;
    } finally {
      call.onCancel(undefined);
      disarm?.();
      if (streaming) this.#streams.delete(streaming);
      if (waiting) void waiting.then(this.#turns.unlock);
      else this.#turns.unlock();
    }
  }

  #checkAlive({ plan }: Call): void {
    const { failure } = this.connection;
    if (failure) throw this.#lostError(failure);
    this.state.checkNotRolledBack(plan.statement);
  }

  /** After a cancel it still waits for the server, within a grace, because the next statement needs the connection. */
  #exchange(call: Call, work: Work | undefined, streaming: StreamingWork | undefined): Promise<Reply> {
    const { connection, node } = this;
    const lease = this.#lease;
    node.load.asked(nowMs());
    lease.begin();
    return new Promise((resolve) => {
      call.onCancel(() => {
        streaming?.stop();
        void lease.cancel();
      });
      const done = (error: Error | undefined, answer?: unknown): void => {
        call.onCancel(undefined);
        node.load.settled();
        lease.end();
        const { cancelling } = lease;
        resolve(cancelling ? cancelling.then(() => ({ error, answer })) : { error, answer });
      };
      if (work) work(connection, done);
      else connection.send(this.#services.commandFor(call, node), done);
    });
  }

  #conclude(call: Call, reply: Reply, wasInTransaction: boolean): unknown {
    const { recorder, cluster } = this.#services;
    const { connection, node } = this;
    const { error, answer } = reply;
    const { cancellation, route, plan } = call;
    const atMs = nowMs();
    const kind = error && connection.diagnose(error);
    if (kind === 'lost' && !route.write && plan.statement.access === 'read') this.#lease.cancelOrphan();
    if (error && (connection.dead || kind === 'unreplicated')) {
      if (connection.dead)
        cluster.reportFailure(
          node,
          this.#generation,
          cancellation ? 'dropped' : connection.diagnose(error),
          error,
          true,
        );
      if (this.state.recordLoss(call, wasInTransaction, atMs) || kind === 'unreplicated') {
        throw outcomeUnknown(node, plan.statement.control?.verb === 'commit' ? 'COMMIT' : 'A write', error);
      }
      if (wasInTransaction) throw this.#lostError(error);
      throw cancellation ? cancellation.reason : error;
    }
    node.load.answeredAtMs = atMs;
    this.state.record(call, reply, wasInTransaction, atMs);
    if ((kind === 'read-only' && node.isPrimary) || kind === 'unavailable') cluster.monitor(node).probeSoon();
    if (cancellation && (error || !(route.write || plan.statement.control))) throw cancellation.reason;
    if (error) throw error;
    recorder.answered(call, node, atMs);
    return answer;
  }

  #lostError(cause: Error): Error {
    const consequence = this.inTransaction
      ? 'so the transaction was rolled back'
      : 'and with it its locks and other state';
    const message = `The connection to ${this.node.name} was lost (${describeError(cause)}), ${consequence}`;
    return new ReplicatedDatabaseError('TRANSACTION_LOST', message, cause);
  }
}
