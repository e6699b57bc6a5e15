import { ReplicatedDatabaseError } from '../../base/errors.js';
import type { Core } from '../../database/core.js';
import { sendAll, transactionRoute } from '../../database/transactions.js';
import type { Call } from '../../execution/call.js';
import type { HoldRequest } from '../../execution/executor.js';
import type { HeldConnection } from '../../execution/held/held-connection.js';
import { onPrimary } from '../../routing/route.js';
import type { Statement } from '../../sql/statement.js';
import type { Request } from './request.js';

const NOTHING = sendAll([]);
const FOR_STATE: HoldRequest = { route: onPrimary(false, 'connection state'), writable: true, open: NOTHING };
const ASKS_GENERATED_VALUE = /insert_id|val$/i;
const CONNECTION_ID = /(?:^|\.)(?:pg_backend_pid|connection_id)$/;

/** Whether later statements of the client may depend on getting this one's connection. */
export function needsPin(statement: Statement): boolean {
  return statement.control !== undefined || statement.expectsLookBack || leavesState(statement);
}

/** `DISCARD ALL`. */
export function discardsAll({ holds, single }: Statement): boolean {
  return single && holds.some(({ kind, action }) => kind === 'autocommit' && action === 'release-all');
}

export function lookBackError(question: string): Error {
  const message = `${question} asks about an earlier statement, which did not run on this connection. Run both in one transaction, or use RETURNING or the result's insertId`;
  return new ReplicatedDatabaseError('NEEDS_CONNECTION', message);
}

function leavesState(statement: Statement): boolean {
  return isLasting(statement) || statement.holds.some(({ action }) => action !== 'release');
}

/** Whoever asks for the connection's id is going to cancel by it, so it has to stay theirs, and be the primary's. */
function isLasting({ leavesSettings, functions, tables }: Statement): boolean {
  return leavesSettings || (tables.length === 0 && functions.some((name) => CONNECTION_ID.test(name)));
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
  /** Until COMMIT or ROLLBACK, also where DDL has ended the transaction early, as on MySQL. */
  #begun = false;
  /** MySQL's `SET TRANSACTION` has yet to meet its transaction, or has probably been spent on a lone statement. */
  #configured: 'waiting' | 'spent' | undefined;
  /** It has state that is not known to end. */
  #lasting = false;
  #expectsLookBack = false;
  #ranStatement = false;
  #generatedValue = false;

  private constructor(held: HeldConnection) {
    this.held = held;
  }

  /** Transaction control is sent as part of opening, so that it fails over; then `answer` is set. */
  static async open(
    core: Core,
    call: Call,
    { streaming }: Request,
  ): Promise<{ pin: PinnedConnection; answer: unknown }> {
    const { statement } = call.plan;
    const { control } = statement;
    let request = control || leavesState(statement) ? FOR_STATE : { open: NOTHING };
    if (control && !('savepoint' in control) && statement.single && statement.access !== 'write' && !streaming) {
      // Any node can answer a COMMIT or ROLLBACK that has no transaction.
      const { readOnly, serializable } = 'readOnly' in control ? control : { readOnly: true, serializable: false };
      const route = transactionRoute(core, call, readOnly === true, serializable === true);
      request = { route, writable: !readOnly, open: sendAll([call.command]) };
    }
    const { held, answer } = await core.executor.hold(call, request);
    const pin = new PinnedConnection(held);
    if (request.open !== NOTHING) pin.#note(core, call);
    return { pin, answer };
  }

  /** Something would be lost with the connection. */
  get hasState(): boolean {
    const { inTransaction, holds } = this.held;
    return inTransaction || holds.any || this.#begun || this.#lasting || this.#configured === 'waiting';
  }

  get needed(): boolean {
    return this.hasState || this.#expectsLookBack;
  }

  async run(core: Core, call: Call, { streaming, work }: Request): Promise<unknown> {
    const { statement } = call.plan;
    this.#check(statement);
    this.#expectsLookBack = false;
    try {
      const answer = await this.held.run(call, streaming?.work ?? work, streaming);
      this.#note(core, call);
      return answer;
    } finally {
      const verb = statement.control?.verb;
      this.#ranStatement ||= !verb;
      const ends = verb === 'commit' || verb === 'rollback' || !statement.single;
      if (ends && !this.held.inTransaction) this.#begun = false;
    }
  }

  release(): Promise<void> {
    if (this.#configured) this.held.connection.settings = undefined;
    return this.held.release();
  }

  #check({ looksBack }: Statement): void {
    // The connection would answer with what its previous holder did.
    if (looksBack && !(ASKS_GENERATED_VALUE.test(looksBack) ? this.#generatedValue : this.#ranStatement))
      throw lookBackError(looksBack);
  }

  #note({ engine }: Core, call: Call): void {
    const { statement } = call.plan;
    const verb = statement.control?.verb;
    if (verb === 'begin') this.#begun = true;
    if (this.held.inTransaction) this.#configured = undefined;
    else if (verb === 'configure' && engine.dialect === 'mysql') this.#configured = 'waiting';
    else if (this.#configured && (verb || statement.tables.length > 0)) this.#configured = 'spent';
    this.#lasting = !discardsAll(statement) && (this.#lasting || isLasting(statement));
    this.#expectsLookBack = statement.expectsLookBack;
    this.#generatedValue ||= mayGenerateValue(call);
  }
}
