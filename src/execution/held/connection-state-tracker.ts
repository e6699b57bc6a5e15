import { describeError, ReplicatedDatabaseError } from '../../base/errors.js';
import type { Node } from '../../cluster/node/node.js';
import type { Connection } from '../../engines/connection.js';
import { toSetting } from '../../engines/setting-list.js';
import type { SessionPart } from '../../session/session-part.js';
import type { WritePosition } from '../../session/write-tracker.js';
import type { Statement } from '../../sql/statement.js';
import type { Call } from '../call.js';
import type { Services } from '../services.js';
import { Holds } from './holds.js';
import { PendingEffects } from './pending-effects.js';

export interface Reply {
  readonly error: Error | undefined;
  readonly answer: unknown;
  /** The primary's position after a commit, if that came back with it. */
  readonly found?: WritePosition | undefined;
}

/** Why a transaction failed, where it may well succeed when it is run again. */
export type SetbackKind = 'conflict' | 'connection-lost' | 'read-only';

/** A serialization failure or a deadlock; on MySQL also a row changed since the snapshot, and a failed certification. */
const CONFLICTS = new Set<unknown>(['40001', '40P01', 1213, 1020, 3101]);
const PG_TRANSACTION_ABORTED = '25P02';
const MAX_SETBACKS = 16;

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
  /** Stays set once that has happened. */
  partlyCommitted = false;
  /** Its transaction may be run again, so a `SET` counts for the session only if it commits, on any engine. */
  retried = false;
  /** The caller has declared the transaction read-only. */
  readOnly = false;
  mayHaveWritten = false;
  /** The connection died under something that may have committed. */
  inDoubt = false;
  /** The latest errors of a retried transaction that are no fault of its caller. */
  readonly setbacks: { readonly error: Error; readonly kind: SetbackKind }[] = [];
  /** Its transaction has written, locked or set a savepoint, so what follows an implicit commit is cut off from that. */
  #hasWork = false;
  #lastError: Error | undefined;
  /** What the transaction in doubt has done. */
  #doubted: PendingEffects | undefined;
  readonly #services: Services;
  readonly #held: { readonly node: Node; readonly connection: Connection };
  /** The sessions that know of the open transaction, each with the function that tells it of the end. */
  readonly #informed = new Map<SessionPart, (() => void) | undefined>();
  #pending = new PendingEffects();

  constructor(services: Services, held: { readonly node: Node; readonly connection: Connection }) {
    this.#services = services;
    this.#held = held;
  }

  get #connection(): Connection {
    return this.#held.connection;
  }

  /** A commit now would have writes to tell of. */
  get hasWrites(): boolean {
    return this.#pending.writers.size > 0;
  }

  /** `call` has taken the connection, and may have begun a transaction. */
  opened(call: Call): void {
    this.#noteAccess(call, undefined);
    if (this.#connection.inTransaction || call.plan.statement.control?.verb === 'begin') this.#inform(call);
  }

  /** The transaction is over, or the connection is given back. */
  closed(): void {
    for (const tellEnd of this.#informed.values()) tellEnd?.();
    this.#informed.clear();
  }

  /** The transaction held nothing when it was committed early, so a new one for this statement is as good. */
  mayBeginAgain(statement: Statement): boolean {
    return this.committedEarlyBy !== undefined && !this.#hasWork && needsTransaction(statement);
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
    if (this.readOnly && !this.mayHaveWritten && !call.route.write) return false;
    this.#noteWrite(call);
    this.inDoubt = true;
    this.#doubted = this.#pending;
    this.#publish(false, atMs);
    this.closed();
    return true;
  }

  /** The transaction in doubt turns out to have committed, perhaps later than its loss was recorded. */
  confirmCommit(node: Node, atMs: number): void {
    this.#pending = this.#doubted ?? this.#pending;
    this.inDoubt = false;
    this.#publish(true, atMs, node);
  }

  record(call: Call, { error, answer, found }: Reply, wasInTransaction: boolean, atMs: number): void {
    const { inTransaction } = this.#connection;
    const { control, changesSchema } = call.plan.statement;
    const ends = control?.verb === 'commit' || control?.verb === 'rollback';
    this.#noteWrite(call);
    this.#noteState(call, error);
    this.#noteAccess(call, error);
    if (error && this.retried) this.#noteSetback(error);
    if (error && wasInTransaction) this.firstError ??= error;
    if (inTransaction && !ends) {
      if (!wasInTransaction) this.firstError = undefined;
      else this.#hasWork ||= call.plan.statement.access !== 'read';
      this.#inform(call);
      return;
    }
    if (ends) this.#hasWork = false;
    if (!inTransaction) this.closed();
    if (!inTransaction && (wasInTransaction || control?.verb !== 'configure')) this.readOnly = false;
    this.mayHaveWritten = false;
    // DDL that fails on MySQL has committed the transaction first.
    if (error && wasInTransaction && !ends && !changesSchema) this.rolledBackBy = error;
    const undone = ends
      ? control.verb === 'rollback' || error !== undefined || this.#services.engine.wasRolledBack(answer)
      : this.rolledBackBy !== undefined && !this.#mayCommit(call, wasInTransaction);
    if (this.managed && wasInTransaction && !ends && !undone) {
      this.committedEarlyBy = call.plan.statement.reason;
      this.partlyCommitted = true;
    }
    if (undone) this.#pending = new PendingEffects();
    else this.#publish(!error, atMs, this.#held.node, found);
  }

  #noteAccess({ route, plan: { statement, traits } }: Call, error: Error | undefined): void {
    const { control, single } = statement;
    if (control && 'readOnly' in control && !error) this.readOnly = control.readOnly ?? this.readOnly;
    if (control && single) return;
    // Even a write that failed may have changed something, as a procedure does on MySQL.
    this.mayHaveWritten ||= this.readOnly ? route.write && !error : route.write || !traits.repeatable;
  }

  #noteSetback(error: Error): void {
    const { code, errno } = error as NodeJS.ErrnoException;
    const failure = this.#connection.diagnose(error);
    let kind: SetbackKind | undefined;
    if (CONFLICTS.has(code) || CONFLICTS.has(errno)) kind = 'conflict';
    else if (failure === 'unavailable') kind = 'connection-lost';
    else if (failure === 'read-only' && !this.readOnly) kind = 'read-only';
    else if (code === PG_TRANSACTION_ABORTED && this.#lastError === this.setbacks.at(-1)?.error)
      kind = this.setbacks.at(-1)?.kind;
    this.#lastError = error;
    // The first is kept, as it is the one that a COMMIT reports.
    if (kind && this.setbacks.push({ error, kind }) > MAX_SETBACKS) this.setbacks.splice(1, 1);
  }

  #inform({ context: { part } }: Call): void {
    if (!this.#connection.readOnly && !this.#informed.has(part)) this.#informed.set(part, part.beginTransaction());
  }

  #checkAfterCommit(statement: Statement): void {
    const cause = this.committedEarlyBy;
    const verb = statement.control?.verb;
    if (verb === 'commit' || verb === 'rollback') this.committedEarlyBy = undefined;
    else if (needsTransaction(statement)) {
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
    const unvouched = !this.#connection.readOnly && !plan.traits.repeatable;
    if (route.write || unvouched) this.#pending.writers.add(context.part);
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
    if (this.#services.engine.transactionalSettings || this.retried)
      this.#pending.addSetting(context.settingOwner, change);
    else context.settingOwner.addSetting(change);
  }

  #publish(acknowledged: boolean, atMs: number, node: Node = this.#held.node, found?: WritePosition): void {
    const { recorder } = this.#services;
    const pending = this.#pending;
    this.#pending = new PendingEffects();
    for (const part of pending.writers) recorder.wrote(part, node, acknowledged, atMs, found);
    if (pending.changedSchema) recorder.schemaChanged(pending.writers);
    if (acknowledged) pending.commitSettings();
  }
}

/** What could never have been undone does not, so that a migration of several DDL statements still runs. */
function needsTransaction({ control, access, single, changesSchema, reason }: Statement): boolean {
  if (control) return control.verb !== 'commit' && control.verb !== 'rollback';
  return !single || !(access === 'read' || changesSchema || reason === 'TRUNCATE');
}
