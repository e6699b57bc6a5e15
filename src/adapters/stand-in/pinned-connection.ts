import type { EventEmitter } from 'node:events';
import { ReplicatedDatabaseError } from '../../base/errors.js';
import { commitLogOf, runHeld } from '../../database/commit-log.js';
import { transactionRoute } from '../../database/transactions.js';
import type { Call, Work } from '../../execution/call.js';
import type { HoldRequest } from '../../execution/executor.js';
import type { HeldConnection } from '../../execution/held/held-connection.js';
import { onPrimary } from '../../routing/route.js';
import type { Statement } from '../../sql/statement.js';
import { discardsAll, isLasting, leavesState } from './connection-state.js';
import type { Request } from './request.js';
import type { StandIn } from './stand-in.js';

export type Listener = readonly [event: string, listener: (payload: unknown) => void];

const FOR_STATE: HoldRequest = { route: onPrimary(false, 'connection state'), writable: true };
const ASKS_GENERATED_VALUE = /insert_id|val$/i;

export function lookBackError(question: string): Error {
  const message = `${question} asks about an earlier statement, which did not run on this connection. Run both in one transaction, or use RETURNING or the result's insertId`;
  return new ReplicatedDatabaseError('NEEDS_CONNECTION', message);
}

function mayGenerateValue({ route, plan: { statement } }: Call): boolean {
  if (statement.functions.some((name) => /(?:last_insert_id|nextval|setval)$/.test(name))) return true;
  return (
    route.write && !(statement.single && (statement.changesSchema || /^(?:UPDATE|DELETE)$/.test(statement.reason)))
  );
}

/** The real connection that a virtual client keeps, and its reasons for keeping it. */
export class PinnedConnection {
  readonly held: HeldConnection;
  readonly #standIn: StandIn;
  readonly #leased: boolean;
  /** Until COMMIT or ROLLBACK, also where DDL has ended the transaction early, as on MySQL. */
  #begun = false;
  /** MySQL's `SET TRANSACTION` has yet to meet its transaction, or has probably been spent on a lone statement. */
  #configured: 'waiting' | 'spent' | undefined;
  /** It has state that is not known to end. */
  #lasting = false;
  /** The commit log has shown that its COMMIT went through, though the connection was lost under it. */
  #settled = false;
  #listeners: readonly Listener[] = [];
  #listenedTo: EventEmitter | undefined;
  #expectsLookBack = false;
  #ranStatement = false;
  #generatedValue = false;

  private constructor(standIn: StandIn, held: HeldConnection, leased: boolean) {
    this.#standIn = standIn;
    this.held = held;
    this.#leased = leased;
  }

  /** Transaction control is part of opening, so that it fails over; then `answer` is set. */
  static async open(
    standIn: StandIn,
    call: Call,
    { streaming }: Request,
    leased: boolean,
  ): Promise<{ pin: PinnedConnection; answer: unknown }> {
    const { core, adapter } = standIn;
    const { command } = call;
    const { statement } = call.plan;
    const { control } = statement;
    let request = control || leavesState(call, { leased, inTransaction: false }) ? FOR_STATE : {};
    if (control && !('savepoint' in control) && statement.single && statement.access !== 'write' && !streaming) {
      // Any node can answer a COMMIT or ROLLBACK that has no transaction.
      const { readOnly, serializable } = 'readOnly' in control ? control : { readOnly: true, serializable: false };
      const route = transactionRoute(core, call, readOnly === true, serializable === true);
      const open: Work = (connection, done) => connection.send(command, done);
      const opening = adapter.plainBeginPattern.test(command.sql)
        ? { begin: [{ sql: command.sql, values: undefined }] }
        : { open };
      request = { route, writable: !readOnly, ...opening };
    }
    if (request.writable) await commitLogOf(core)?.whenVerified(control !== undefined);
    const { held, answer } = await core.executor.hold(call, request);
    const pin = new PinnedConnection(standIn, held, leased);
    if (request.open || request.begin) pin.#note(call);
    return {
      pin,
      answer: request.begin ? adapter.emptyAnswer(/start/i.test(command.sql) ? 'START' : 'BEGIN') : answer,
    };
  }

  /** Its BEGIN waits for the first statement. Until then a dead connection is simply replaced. */
  get beginDeferred(): boolean {
    const { inTransaction, connection, state } = this.held;
    return inTransaction && !connection.inTransaction && !state.rolledBackBy;
  }

  /** Why its connection is gone. */
  get failure(): Error | undefined {
    return this.beginDeferred ? undefined : this.held.connection.failure;
  }

  /** Something would be lost with the connection. */
  get hasState(): boolean {
    const { inTransaction, holds } = this.held;
    const open = !this.#settled && (inTransaction || this.#begun);
    return open || holds.any || this.#lasting || this.#configured === 'waiting';
  }

  get needed(): boolean {
    return this.hasState || this.#expectsLookBack;
  }

  async run(call: Call, { streaming, work }: Request): Promise<unknown> {
    const { statement } = call.plan;
    const { core, adapter } = this.#standIn;
    const verb = statement.control?.verb;
    this.#check(statement);
    this.#expectsLookBack = false;
    try {
      const answer = await runHeld(core, this.held, call, streaming?.work ?? work, streaming);
      this.#note(call);
      if (verb === 'commit' && this.held.connection.dead) this.#settled = true;
      // An end whose outcome was certain has an answer that is not of the driver's class.
      const madeUp = (verb === 'commit' || verb === 'rollback') && [answer].flat()[0]?.constructor === Object;
      return madeUp ? adapter.emptyAnswer(verb.toUpperCase()) : answer;
    } finally {
      this.#listenTo(this.held.connection.native as EventEmitter);
      this.#ranStatement ||= !verb;
      const ends = verb === 'commit' || verb === 'rollback' || !statement.single;
      if (ends && !this.held.inTransaction) this.#begun = false;
    }
  }

  /** To the driver's connection, until the release. */
  listen(listeners: readonly Listener[]): void {
    this.#listeners = listeners;
    this.#listenTo(this.held.connection.native as EventEmitter);
  }

  release(): Promise<void> {
    this.#listenTo(undefined);
    if (this.#configured) this.held.connection.settings = undefined;
    return this.held.release();
  }

  #listenTo(native: EventEmitter | undefined): void {
    if (native === this.#listenedTo) return;
    for (const [event, listener] of this.#listeners) {
      this.#listenedTo?.off(event, listener);
      native?.on(event, listener);
    }
    this.#listenedTo = native;
  }

  #check({ looksBack }: Statement): void {
    // The connection would answer with what its previous holder did.
    if (looksBack && !(ASKS_GENERATED_VALUE.test(looksBack) ? this.#generatedValue : this.#ranStatement))
      throw lookBackError(looksBack);
  }

  #note(call: Call): void {
    const { engine } = this.#standIn.core;
    const { statement } = call.plan;
    const verb = statement.control?.verb;
    if (verb === 'begin') this.#begun = true;
    if (this.held.inTransaction) this.#configured = undefined;
    else if (verb === 'configure' && engine.dialect === 'mysql') this.#configured = 'waiting';
    else if (this.#configured && (verb || statement.tables.length > 0)) this.#configured = 'spent';
    const tenure = { leased: this.#leased, inTransaction: this.held.inTransaction };
    this.#lasting = !discardsAll(statement) && (this.#lasting || isLasting(call, tenure));
    this.#expectsLookBack = statement.expectsLookBack;
    this.#generatedValue ||= mayGenerateValue(call);
  }
}
