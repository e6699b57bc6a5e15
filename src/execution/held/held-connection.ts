import { outsideScopes } from '../../base/async-context.js';
import { ignore } from '../../base/deadlines.js';
import { describeError, ReplicatedDatabaseError, toError } from '../../base/errors.js';
import { Mutex } from '../../base/mutex.js';
import { pointStackAtCaller } from '../../base/tracing.js';
import type { Node } from '../../cluster/node/node.js';
import type { Command } from '../../engines/command.js';
import type { Connection } from '../../engines/connection.js';
import { endAnswer } from '../../engines/end-answer.js';
import { isDeath } from '../../routing/retry-rule.js';
import { checkFitsReplica, checkWriteAllowed } from '../admission.js';
import { Call, type Work } from '../call.js';
import type { Services } from '../services.js';
import { ConnectionStateTracker, type Reply } from './connection-state-tracker.js';
import { beginWork, type DeferredBegin, type Holding, mayGoWithBegin } from './deferred-begin.js';
import { connectionLost, HeldStatement, isPlainEnd, type StreamingWork } from './held-statement.js';
import type { Holds } from './holds.js';

export type { StreamingWork };

/** A connection that one caller keeps. Its statements run one after another; once one has, none is tried elsewhere. */
export class HeldConnection {
  readonly state: ConnectionStateTracker;
  readonly #services: Services;
  readonly #opening: Call;
  readonly #beginCommands: readonly Command[] | undefined;
  readonly #warning: NodeJS.Timeout | undefined;
  readonly #streams = new Set<StreamingWork>();
  readonly #turns = new Mutex();
  #holding: Holding;
  #deferred: DeferredBegin | undefined;
  /** Why its transaction could not begin on any connection. */
  #beginFailure: Error | undefined;
  /** Set while a COMMIT is under way that its caller was not kept waiting for. */
  #committing = false;
  #released: Promise<void> | undefined;

  /** `origin` has the stack of the caller. */
  constructor(services: Services, opening: Call, holding: Holding, deferred: DeferredBegin | undefined, origin: Error) {
    this.#services = services;
    this.#opening = opening;
    this.#holding = holding;
    this.#deferred = deferred;
    this.#beginCommands = deferred?.commands;
    this.state = new ConnectionStateTracker(services, this);
    this.node.load.inFlight++;
    services.activeCalls.begin();
    const heldMs = this.node.settings.limits.heldWarningMs;
    const warn = (): void => {
      const event = { node: this.node.name, heldMs, stack: String(origin.stack).replace(/^Error\n/, '') };
      services.events.publish('warn', 'connection:held', event, 'a connection has been held for long');
    };
    this.#warning = heldMs > 0 ? outsideScopes(() => setTimeout(warn, heldMs).unref()) : undefined;
    this.state.opened(opening);
  }

  /** This and `connection` may change until a deferred BEGIN has been answered. */
  get node(): Node {
    return this.#holding.node;
  }

  get connection(): Connection {
    return this.#holding.lease.connection;
  }

  /** Also while a transaction that the server has ended by itself awaits its ROLLBACK. */
  get inTransaction(): boolean {
    if (this.#committing) return false;
    return this.#deferred !== undefined || this.connection.inTransaction || this.state.rolledBackBy !== undefined;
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
    const answer = isPlainEnd(call) && !this.#turns.locked && this.#endUnawaited(call);
    if (answer) return Promise.resolve(answer);
    for (const earlier of this.#streams) earlier.hurry();
    if (streaming) this.#streams.add(streaming);
    if (recorder.tracing) return recorder.trace(call, () => this.#runInTurn(call, work, streaming));
    return this.#runInTurn(call, work, streaming);
  }

  /** For work that runs now and wants the server to stop sending. It ends as the server answers. */
  cancel(graceMs: number): Promise<void> {
    return this.#holding.lease.cancel(graceMs);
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
    return this.#committing ? Promise.resolve() : this.#released;
  }

  /** The answer to a COMMIT or ROLLBACK whose outcome is certain: of a transaction that never began, or only read. */
  #endUnawaited(call: Call): unknown {
    const { state, connection } = this;
    const verb = call.plan.statement.control?.verb === 'commit' ? 'COMMIT' : 'ROLLBACK';
    if (this.#deferred) {
      this.#deferred = undefined;
      state.closed();
      return endAnswer(this.#services.engine.dialect, verb);
    }
    const untouched = connection.settings !== undefined && !state.firstError && !state.rolledBackBy && !state.hasWrites;
    const onlyRead = connection.readOnly && connection.inTransaction && !connection.dead && untouched;
    if (verb !== 'COMMIT' || !onlyRead) return undefined;
    this.#committing = true;
    void this.#runInTurn(call, undefined, undefined)
      .catch(ignore)
      .then(() => {
        this.#committing = false;
      });
    return endAnswer(this.#services.engine.dialect, verb);
  }

  async #giveBack(): Promise<void> {
    if (this.#turns.locked) await this.idle();
    clearTimeout(this.#warning);
    if (this.awaitsTransaction) this.connection.settings = undefined;
    const cleaning = this.#holding.lease.release();
    if (cleaning) await cleaning;
    this.state.closed();
    this.node.load.inFlight--;
    this.#holding.permit?.();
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
      if (waiting) await call.waitFor(waiting);
      waiting = undefined;
      call.throwIfCancelled();
      if (this.#beginCommands && this.state.mayBeginAgain(call.plan.statement))
        await this.#beginAgain(this.#beginCommands, call);
      this.#checkAlive(call);
      const begun = this.#deferred && (await this.#begin(this.#deferred, call, !work && mayGoWithBegin(call)));
      if (!begun) call.throwIfCancelled();
      if (this.connection.readOnly) checkFitsReplica(call.plan, this.node.name);
      const wasInTransaction = begun !== undefined || this.connection.inTransaction;
      const statement = new HeldStatement(this.#services, this.#holding, this.state, call);
      const reply = begun ?? (await statement.send(work, streaming));
      if (call.plan.statement.setting && !reply.error)
        await this.connection.afterSetting(call.command.sql).catch(ignore);
      return statement.conclude(reply, wasInTransaction);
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

  /** Resolves with the reply to `call`, if that went along. */
  async #begin({ commands, run }: DeferredBegin, call: Call, goesAlong: boolean): Promise<Reply | undefined> {
    const { command, plan, context } = this.#opening;
    const beginCall = new Call(command, plan, { ...context, timeoutMs: undefined, signal: undefined });
    const earlier = this.#holding;
    call.onCancel(() => beginCall.cancel(call.cancellation?.reason));
    try {
      const work = beginWork(this.#services, commands, beginCall, goesAlong ? call : undefined);
      const [holding, reply] = await run(beginCall, work, earlier);
      earlier.node.load.inFlight--;
      holding.node.load.inFlight++;
      this.#holding = holding;
      if (holding.node !== earlier.node) call.placeOn(holding.node, beginCall.reason);
      if (holding.lease.cancelling) await holding.lease.cancelling;
      return reply as Reply | undefined;
    } catch (error) {
      this.#holding = { ...earlier, permit: undefined };
      this.#beginFailure = toError(error);
      earlier.lease.discard();
      const last = beginCall.history?.last;
      const lost = last !== undefined && last.error === error && isDeath(last.kind);
      throw lost ? connectionLost(earlier.node, true, this.#beginFailure) : error;
    } finally {
      this.#deferred = undefined;
    }
  }

  /** After an implicit commit, on this connection alone: it may hold a temporary table or a lock by now. */
  async #beginAgain(commands: readonly Command[], call: Call): Promise<void> {
    const statement = new HeldStatement(this.#services, this.#holding, this.state, call);
    const { error } = await statement.send(beginWork(this.#services, commands, call, undefined), undefined);
    if (!error) this.state.committedEarlyBy = undefined;
  }

  #checkAlive({ plan }: Call): void {
    if (this.#beginFailure) throw notBegunError(this.#beginFailure);
    const { failure } = this.connection;
    if (failure && !this.#deferred) throw connectionLost(this.node, this.inTransaction, failure);
    this.state.checkNotRolledBack(plan.statement);
  }
}

function notBegunError(cause: Error): Error {
  return new ReplicatedDatabaseError(
    'TRANSACTION_LOST',
    `The transaction could not begin: ${describeError(cause)}`,
    cause,
  );
}
