import { describeError, type ErrorCode, hasCode, ReplicatedDatabaseError } from '../../base/errors.js';
import type { Core } from '../../database/core.js';
import { liveFrame, whenFree } from '../../database/frame.js';
import type { Scope } from '../../database/scope.js';
import { type ClientIdentity, createCall, dispatch } from '../../database/statements.js';
import type { Command, Variant } from '../../engines/command.js';
import { type SessionSetting, SettingList } from '../../engines/setting-list.js';
import { Call } from '../../execution/call.js';
import { assignId, type CancelTarget, interceptCancel, revokeId } from './client-ids.js';
import { discardsAll, needsPin } from './connection-state.js';
import { joinFrame } from './join.js';
import { type Listener, lookBackError, PinnedConnection } from './pinned-connection.js';
import type { Request, StreamingRequest } from './request.js';
import { SerialQueue } from './serial-queue.js';
import type { StandIn } from './stand-in.js';

/** The driver-shaped object that a virtual client serves. */
export interface ClientOwner {
  emit(event: string, payload: unknown): unknown;
  /** A transaction or other state that later statements rely on is missing. The client is of no more use. */
  onLost(error: Error): void;
}

const NO_SERVER_CODES: readonly ErrorCode[] = ['NO_NODE_AVAILABLE', 'POOL_TIMEOUT', 'POOL_FULL', 'QUERY_TIMEOUT'];

const asIs = (answer: unknown): unknown => answer;

/**
 * What a driver's connection is to its user: statements run in order, and each finds what the earlier ones left. It
 * routes each on its own, and keeps a real connection only while something lives on that.
 */
export class VirtualClient implements ClientIdentity, CancelTarget {
  settings: SettingList = SettingList.EMPTY;
  /** It has run a cursor or stream. Knex releases such a client twice, so no other caller may get it. */
  streamed = false;
  readonly variant: Variant | undefined;
  readonly #standIn: StandIn;
  readonly #core: Core;
  readonly #owner: ClientOwner;
  readonly #active: Set<VirtualClient> | undefined;
  readonly #queue = new SerialQueue(() => this.#rest());
  readonly #streams = new Set<StreamingRequest>();
  #setUpSettings: SettingList = SettingList.EMPTY;
  #call: Call | undefined;
  #pin: PinnedConnection | undefined;
  #id: number | undefined;
  /** What every statement fails with from now on, queued ones too. */
  #failure: Error | undefined;
  #closing: Promise<void> | undefined;

  /** A pool's client is in the pool's `active` while it has statements or a connection. */
  constructor(standIn: StandIn, variant: Variant | undefined, owner: ClientOwner, active?: Set<VirtualClient>) {
    this.#standIn = standIn;
    this.#core = standIn.core;
    this.variant = variant;
    this.#owner = owner;
    this.#active = active;
  }

  /** Stands for a backend's id in a cancel. */
  get id(): number {
    this.#id ??= assignId(this);
    return this.#id;
  }

  get busy(): boolean {
    return this.#queue.busy;
  }

  get pin(): PinnedConnection | undefined {
    return this.#pin;
  }

  /** Another caller could take it over. */
  get reusable(): boolean {
    return !this.busy && !this.streamed && !this.#pin && !this.#failure && !this.#closing;
  }

  /** It has settings beyond those of its set-up, which are one caller's. */
  get hasCallersSettings(): boolean {
    return this.settings !== this.#setUpSettings;
  }

  /** The settings made by the statements so far are for every caller. */
  endSetUp(): void {
    const keep = async (): Promise<void> => {
      this.#setUpSettings = this.settings;
    };
    void (this.busy ? this.#queue.takeLast(keep) : keep());
  }

  addSetting(setting: SessionSetting): void {
    this.settings = this.settings.with(setting);
  }

  /** Resolves with the driver's answer. Never throws. */
  run(request: Request): Promise<unknown> {
    if (this.#closing) return Promise.reject(this.#failure ?? closedError());
    const { scope } = this.#core;
    const { streaming } = request;
    this.#active?.add(this);
    const answer = this.#queue.take(() => this.#start(scope, request));
    if (!streaming) return answer;
    this.streamed = true;
    this.#streams.add(streaming);
    return answer.finally(() => this.#streams.delete(streaming));
  }

  cancel(reason: Error): void {
    this.#call?.cancel(reason);
  }

  /** Whether the statement that runs now changes nothing. */
  get reading(): boolean {
    const plan = this.#call?.plan;
    return plan !== undefined && !plan.statement.control && !this.#core.plans.verdict(plan).write;
  }

  /** Only if `command` is what runs now, and changes nothing. */
  cancelRead(command: Command, reason: Error): void {
    if (this.#call?.command === command && this.reading) this.cancel(reason);
  }

  terminate(reason: Error): void {
    this.#lose(reason);
    void this.destroy(reason);
  }

  /** A late cancel by the old id must not reach the next caller. */
  forgetId(): void {
    if (this.#id !== undefined) revokeId(this.#id, this);
    this.#id = undefined;
  }

  /** After the statements so far, rolls back and forgets all state. */
  reset(): Promise<unknown> {
    return this.#queue.take(async () => {
      await this.#unpin();
      this.settings = SettingList.EMPTY;
    });
  }

  /** Lets the statements so far finish, but not cursors, and then rolls back what is open. Never rejects. */
  close(): Promise<void> {
    if (this.#closing) return this.#closing;
    const message = 'The client was released or closed while this cursor or stream was open';
    for (const streaming of this.#streams) streaming.abandon(new ReplicatedDatabaseError('CLOSED', message));
    this.#closing = this.#queue.takeLast(() => this.#unpin()).then(() => this.forgetId());
    return this.#closing;
  }

  /** Like `close`, but stops the statements so far. */
  destroy(reason: Error = closedError()): Promise<void> {
    this.#failure ??= reason;
    this.cancel(reason);
    return this.close();
  }

  #rest(): void {
    this.#call = undefined;
    if (!this.#pin) this.#active?.delete(this);
  }

  #start(scope: Scope, request: Request): Promise<unknown> {
    if (this.#failure) throw this.#failure;
    const core = this.#core;
    const { adapter } = this.#standIn;
    const substitute = interceptCancel(adapter, request.command);
    if (substitute) return dispatch(core, { ...scope, frame: undefined }, createCall(core, scope, substitute), asIs);

    const call = this.#createCall(scope, request);
    const { statement } = call.plan;
    this.#call = call;
    if (this.#pin) return this.#runPinned(scope, call, request);
    if (liveFrame(scope.frame)) {
      return whenFree(scope.frame, (frame) =>
        frame ? joinFrame(core, scope, frame, this, call, request) : this.#start({ ...scope, frame }, request),
      );
    }
    if (statement.looksBack) throw lookBackError(statement.looksBack);
    if (discardsAll(statement) && !request.alone && !request.streaming) {
      // Without a connection, its settings are all that it has. Slonik sends this at each release.
      core.checkOpen();
      this.settings = SettingList.EMPTY;
      return Promise.resolve(adapter.emptyAnswer('DISCARD'));
    }
    // Only the catalog tells what a function leaves on its connection.
    const learning = statement.functions.length > 0 && !request.alone && !core.closed && core.whenRoutable(call);
    if (learning) return this.#waitFor(call, learning).then(() => this.#runAfresh(scope, call, request));
    return this.#runAfresh(scope, call, request);
  }

  #createCall(scope: Scope, { command, timeoutMs, alone }: Request): Call {
    const call = createCall(this.#core, scope, command, { use: this.#standIn.options.use, timeoutMs }, this);
    const { setting, leavesSettings } = call.plan.statement;
    if (!alone || !(setting || leavesSettings)) return call;
    // The client is released after it, so only a session can keep what it sets.
    const { part } = call.context;
    const context = { ...call.context, settingOwner: part.isSession ? part : undefined };
    return new Call(command, call.plan, context);
  }

  #waitFor(call: Call, work: Promise<void>): Promise<void> {
    const disarm = call.arm();
    return this.#core.activeCalls.during(() => call.waitFor(work)).finally(disarm);
  }

  /** For a client that has no connection. */
  #runAfresh(scope: Scope, call: Call, request: Request): Promise<unknown> {
    const { statement } = call.plan;
    this.#core.plans.use(call.plan);
    const pins = !request.alone && needsPin(call, { leased: this.#active !== undefined, inTransaction: false });
    const answer =
      pins || request.streaming ? this.#runPinned(scope, call, request) : this.#runUnpinned(scope, call, request);
    if (request.alone || (!pins && !statement.setting)) return answer;
    // Statements behind a BEGIN or SET that no server took must not run without it, as they could not on a dead socket.
    return answer.catch((error) => {
      if (foundNoServer(call, error)) this.#lose(error);
      throw error;
    });
  }

  #runUnpinned(scope: Scope, call: Call, { workIfUnpinned, work = workIfUnpinned, alone }: Request): Promise<unknown> {
    const { knownSettings } = this.#standIn;
    const key = call.plan.statement.setting && !alone && knownSettings.keyOf(call, this.settings);
    if (!key) return dispatch(this.#core, scope, call, asIs, work);
    const known = this.#core.closed ? undefined : knownSettings.recall(key);
    if (known) {
      this.settings = known.settings;
      return Promise.resolve(known.answer);
    }
    return dispatch(this.#core, scope, call, asIs, work).then((answer) => {
      this.settings = knownSettings.learn(key, this.settings, answer);
      return answer;
    });
  }

  async #runPinned(scope: Scope, call: Call, request: Request): Promise<unknown> {
    const { statement } = call.plan;
    if (this.#pin && !this.#pin.hasState && !statement.looksBack) {
      await this.#unpin();
      call.throwIfCancelled();
      return this.#start(scope, request);
    }
    try {
      if (!this.#pin) {
        this.#core.checkOpen();
        const { pin, answer } = await PinnedConnection.open(this.#standIn, call, request, this.#active !== undefined);
        this.#keep(pin);
        if (answer !== undefined) return answer;
      }
      const answer = await (this.#pin as PinnedConnection).run(call, request);
      if (discardsAll(statement)) this.settings = SettingList.EMPTY;
      return answer;
    } finally {
      await this.#review();
    }
  }

  #keep(pin: PinnedConnection): void {
    const onGone = (): void => void this.#queue.takeLast(() => this.#review());
    const listeners: Listener[] = [
      ['error', onGone],
      ['end', onGone],
      // It speaks of a commit, which the reads that it causes must see like a write of their own.
      ['notification', () => this.#core.sessionHost.instance.heardOfWrite(pin.held.node.name)],
    ];
    for (const event of this.#standIn.adapter.forwardedEvents)
      listeners.push([event, (payload) => this.#owner.emit(event, payload)]);
    pin.listen(listeners);
    this.#pin = pin;
  }

  /** Gives the connection back unless it is still needed. */
  async #review(): Promise<void> {
    const pin = this.#pin;
    const cause = pin?.failure;
    if (!pin || (pin.needed && !cause)) return;
    const { hasState } = pin;
    await this.#unpin();
    if (!cause || !hasState) return;
    const message = `The connection to ${pin.held.node.name} was lost (${describeError(cause)}), and with it this client's transaction, locks and other state`;
    this.#lose(new ReplicatedDatabaseError('TRANSACTION_LOST', message, cause));
  }

  #lose(error: Error): void {
    if (this.#failure) return;
    this.#failure = error;
    this.#owner.onLost(error);
  }

  async #unpin(): Promise<void> {
    const pin = this.#pin;
    this.#pin = undefined;
    await pin?.release();
  }
}

function foundNoServer({ history }: Call, error: unknown): boolean {
  if (history?.passThrough && error === history.lastError) return true;
  return NO_SERVER_CODES.some((code) => hasCode(error, code));
}

function closedError(): Error {
  return new ReplicatedDatabaseError('CLOSED', 'The client has been closed');
}
