import { describeError, ReplicatedDatabaseError } from '../../base/errors.js';
import { processWide } from '../../base/process-wide.js';
import type { Node } from '../../cluster/node/node.js';
import type { Connection } from '../../engines/connection.js';
import { toSetting } from '../../engines/setting-list.js';
import type { SessionPart } from '../../session/session-part.js';
import type { Statement } from '../../sql/statement.js';
import type { Call } from '../call.js';
import type { Services } from '../services.js';
import { Holds } from './holds.js';
import { PendingEffects } from './pending-effects.js';

export interface Reply {
  readonly error: Error | undefined;
  readonly answer: unknown;
}

const trackers = processWide('connectionStates', () => new WeakMap<Connection, ConnectionStateTracker>());

export function stateOf({ connection }: { readonly connection: Connection }): ConnectionStateTracker {
  return trackers.get(connection) as ConnectionStateTracker;
}

/** What the statements on one held connection have left there, and what their sessions must hear of, and when. */
export class ConnectionStateTracker {
  readonly holds: Holds = new Holds();
  awaitsTransaction = false;
  firstError: Error | undefined;
  /** The error with which the server ended the transaction by itself, as MySQL does on a deadlock. */
  rolledBackBy: Error | undefined;
  /** Its transaction is that of `db.transaction`, whose caller counts on all or nothing. */
  managed = false;
  /** The statement that has committed such a transaction before its end, as DDL does on MySQL. */
  committedEarlyBy: string | undefined;
  readonly #services: Services;
  readonly #node: Node;
  readonly #connection: Connection;
  /** The sessions that know of the open transaction, each with the function that tells it of the end. */
  readonly #informed = new Map<SessionPart, (() => void) | undefined>();
  #pending = new PendingEffects();

  constructor(services: Services, node: Node, connection: Connection) {
    this.#services = services;
    this.#node = node;
    this.#connection = connection;
    trackers.set(connection, this);
  }

  /** `call` has taken the connection, and may have begun a transaction. */
  opened(call: Call): void {
    if (this.#connection.inTransaction || call.plan.statement.control?.verb === 'begin') this.#inform(call);
  }

  /** The transaction is over, or the connection is given back. */
  closed(): void {
    for (const tellEnd of this.#informed.values()) tellEnd?.();
    this.#informed.clear();
  }

  /** Until the caller ends that transaction too, its statements would each commit by themselves. */
  checkNotRolledBack(statement: Statement): void {
    const { control } = statement;
    if (this.committedEarlyBy !== undefined) this.#checkAfterCommit(statement);
    const cause = this.rolledBackBy;
    if (control?.verb === 'rollback' || control?.verb === 'commit') this.rolledBackBy = undefined;
    if (!cause || control?.verb === 'rollback') return;
    const message = `The server has rolled the transaction back: ${describeError(cause)}`;
    throw new ReplicatedDatabaseError('TRANSACTION_LOST', message, cause);
  }

  /** The connection died under this call. Returns whether something may have been committed all the same. */
  recordLoss(call: Call, wasInTransaction: boolean, atMs: number): boolean {
    if (this.#connection.readOnly || !this.#mayCommit(call, wasInTransaction)) return false;
    this.#noteWrite(call);
    this.#publish(false, atMs);
    this.closed();
    return true;
  }

  record(call: Call, { error, answer }: Reply, wasInTransaction: boolean, atMs: number): void {
    const { inTransaction } = this.#connection;
    const { control, changesSchema } = call.plan.statement;
    const ends = control?.verb === 'commit' || control?.verb === 'rollback';
    this.#noteWrite(call);
    this.#noteState(call, error);
    if (error && wasInTransaction) this.firstError ??= error;
    if (inTransaction && !ends) {
      if (!wasInTransaction) this.firstError = undefined;
      this.#inform(call);
      return;
    }
    if (!inTransaction) this.closed();
    // DDL that fails on MySQL has committed the transaction first.
    if (error && wasInTransaction && !ends && !changesSchema) this.rolledBackBy = error;
    const undone = ends
      ? control.verb === 'rollback' || error !== undefined || this.#services.engine.wasRolledBack(answer)
      : this.rolledBackBy !== undefined && !this.#mayCommit(call, wasInTransaction);
    if (this.managed && wasInTransaction && !ends && !undone) this.committedEarlyBy = call.plan.statement.reason;
    if (undone) this.#pending = new PendingEffects();
    else this.#publish(!error, atMs);
  }

  #inform({ context: { part } }: Call): void {
    if (!this.#connection.readOnly && !this.#informed.has(part)) this.#informed.set(part, part.beginTransaction());
  }

  /** What could never have been undone may follow, so that a migration of several DDL statements still runs. */
  #checkAfterCommit({ control, access, single, changesSchema, reason }: Statement): void {
    const cause = this.committedEarlyBy;
    if (control?.verb === 'commit' || control?.verb === 'rollback') this.committedEarlyBy = undefined;
    else if (control || !single || !(access === 'read' || changesSchema || reason === 'TRUNCATE')) {
      const message = `An earlier statement (${cause}) has committed this transaction, so this one cannot be part of it and did not run. Move that statement out of db.transaction()`;
      throw new ReplicatedDatabaseError('TRANSACTION_LOST', message);
    }
  }

  /** On MySQL DDL and procedures may commit, and anywhere a text of several statements. */
  #mayCommit({ route, plan: { statement } }: Call, wasInTransaction: boolean): boolean {
    const commitsItself = !statement.single || (this.#services.engine.dialect === 'mysql' && !statement.preparable);
    return statement.control?.verb === 'commit' || (route.write && (!wasInTransaction || commitsItself));
  }

  #noteWrite({ route, context, plan }: Call): void {
    if (route.write) this.#pending.writers.add(context.part);
    this.#pending.changedSchema ||= plan.statement.changesSchema;
  }

  #noteState({ plan: { statement, traits }, context, command }: Call, error: Error | undefined): void {
    const connection = this.#connection;
    const { holds, setting, leavesSettings, control } = statement;
    this.holds.apply(holds, command.values, error ? 'failed' : connection.inTransaction ? 'uncommitted' : 'done');
    if (connection.inTransaction) this.awaitsTransaction = false;
    else if (control?.verb === 'configure' && !error) this.awaitsTransaction = true;
    if (setting || leavesSettings || traits.leavesState || holds.some(({ action }) => action !== 'release'))
      connection.settings = undefined;
    if (error) return;
    if (control) this.#pending.follow(control);
    if (!setting || !context.settingOwner) return;
    const change = toSetting(command, setting);
    if (this.#services.engine.transactionalSettings) this.#pending.addSetting(context.settingOwner, change);
    else context.settingOwner.addSetting(change);
  }

  #publish(acknowledged: boolean, atMs: number): void {
    const { recorder } = this.#services;
    const pending = this.#pending;
    this.#pending = new PendingEffects();
    for (const part of pending.writers) recorder.wrote(part, this.#node, acknowledged, atMs);
    if (pending.changedSchema) recorder.schemaChanged(pending.writers);
    if (acknowledged) pending.commitSettings();
  }
}
