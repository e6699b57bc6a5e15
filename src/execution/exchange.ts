import { nowMs } from '../base/clock.js';
import type { Node } from '../cluster/node/node.js';
import type { Command, Done } from '../engines/command.js';
import type { Connection, TextRow } from '../engines/connection.js';
import { type FlightReplies, sendFlight, sendGuarded } from '../engines/flight.js';
import { ConnectFailure } from '../engines/open-connection.js';
import { type SettingList, toSetting } from '../engines/setting-list.js';
import type { LeasedConnection } from '../pool/leased-connection.js';
import { mayShareFlight, NO_STEPS, type SettingSteps, settingSteps } from '../pool/setting-steps.js';
import type { RequiredWrites } from '../session/required-writes.js';
import type { WritePosition } from '../session/write-tracker.js';
import type { SettingChange } from '../sql/statement.js';
import type { Call, Work } from './call.js';
import type { Services } from './services.js';

const RUNS_TO_PREPARE = 2;

/** The server on this connection has not shown the caller's writes. */
export class Unproven extends Error {}

export interface ExchangeRequest {
  /** Instead of sending the call's command. */
  readonly work: Work | undefined;
  readonly write: boolean;
  /** What the connection's own server must be shown to have. */
  readonly required: RequiredWrites | undefined;
}

/**
 * What goes over a connection for one attempt: the caller's settings, the proof that the server has its writes, the
 * statement, and a write's position. Whatever safely can goes out in the statement's own flight.
 */
export class Exchange {
  /** The primary's position after the write, if that came back with it. */
  found: WritePosition | undefined;
  readonly #services: Services;
  readonly #call: Call;
  readonly #node: Node;
  readonly #request: ExchangeRequest;
  /** The caller's settings once this statement, which is a SET, has been made. */
  readonly #settingsAfter: SettingList | undefined;
  #steps: SettingSteps = NO_STEPS;
  #provenAhead = false;

  constructor(services: Services, call: Call, node: Node, request: ExchangeRequest) {
    this.#services = services;
    this.#call = call;
    this.#node = node;
    this.#request = request;
    const { setting } = call.plan.statement;
    this.#settingsAfter =
      setting && !request.work ? call.context.settings.with(toSetting(call.command, setting)) : undefined;
  }

  /** A read that does nothing but return rows. */
  get isPlainRead(): boolean {
    return !this.#request.work && !this.#request.write && isPlainRead(this.#call);
  }

  settingSteps(connection: Connection, upcoming?: SettingChange): SettingSteps | undefined {
    const { settings } = this.#call.context;
    if (connection.settings === settings) return NO_STEPS;
    const { engine, settings: options } = this.#services;
    const canReset = engine.dialect === 'postgres' && !options.onConnect && connection.backendId !== undefined;
    return settingSteps(connection.settings, settings, { canReset, upcoming });
  }

  /**
   * Does on a connection of its own what needs a round trip before the statement; undefined if nothing does. `ping`
   * asks for a sign of life first.
   */
  prepare(lease: LeasedConnection, ping: boolean): Promise<void> | undefined {
    const { connection } = lease;
    const riding = ping ? undefined : this.#ridingSteps(connection);
    const provesAhead = !(this.isPlainRead && connection.canPipeline && this.#call.plan.profile.brief);
    this.#steps = riding ?? NO_STEPS;
    this.#provenAhead = provesAhead;
    if (riding && !(provesAhead && this.#proofSql(connection))) return undefined;
    return this.#prepareAhead(lease, ping, !riding, provesAhead);
  }

  /** Returns whether it went as a prepared statement. `lease` is that of a connection which is not shared. */
  send(connection: Connection, done: Done, mayPrepare: boolean, lease?: LeasedConnection): boolean {
    const { work, write } = this.#request;
    if (work) {
      work(connection, connection.confirming(done));
      return false;
    }
    const call = this.#call;
    const { settings, causalReads, commandFor } = this.#services;
    const command = commandFor(call, this.#node);
    const steps = lease ? this.#steps.commands : NO_STEPS.commands;
    const { runs, traits } = call.plan;
    const proofSql = this.#provenAhead ? undefined : this.#proofSql(connection);
    const placesWrite = write && mayShareRoundTrip(call) && steps.length === 0;
    const positionSql = placesWrite ? causalReads.proofs.sqlAfterWrite(this.#node, connection) : undefined;
    const allowed = mayPrepare && settings.prepare && call.context.prepare !== false && traits.autoPrepare;
    const prepare = allowed && runs >= RUNS_TO_PREPARE && steps.length === 0 && this.isPlainRead;
    const finish = this.#settingsAfter ? this.#afterSetting(connection, this.#settingsAfter, done) : done;
    if (steps.length === 0 && !proofSql && !positionSql) connection.send(command, finish, prepare);
    else this.#sendFlight(connection, lease, { command, steps, proofSql, positionSql, prepare }, finish);
    return prepare;
  }

  /** Undefined if the settings need round trips of their own. */
  #ridingSteps(connection: Connection): SettingSteps | undefined {
    const { command, plan } = this.#call;
    const { setting } = plan.statement;
    const overrides = this.#settingsAfter && setting && mayShareFlight(command, setting) ? setting : undefined;
    const steps = this.settingSteps(connection, overrides);
    if (!steps || steps.commands.length === 0) return steps;
    // A read's rows can be dropped if a setting has failed; a write must be stopped by the server.
    if (overrides || this.isPlainRead) return steps.shareFlight && connection.canPipeline ? steps : undefined;
    const guards =
      this.#request.write && !this.#request.work && mayShareRoundTrip(this.#call) && connection.guardsInOneFlight;
    return guards && steps.shareTransaction ? steps : undefined;
  }

  #proofSql(connection: Connection): string | undefined {
    const { required } = this.#request;
    return required && this.#services.causalReads.proofs.proofSql(required, this.#node, connection);
  }

  async #prepareAhead(lease: LeasedConnection, ping: boolean, setsUp: boolean, proves: boolean): Promise<void> {
    const { connection } = lease;
    if (ping) await connection.ask('SELECT 1');
    const steps = setsUp ? this.settingSteps(connection) : NO_STEPS;
    if (steps !== NO_STEPS) await lease.applySettings(this.#call.context.settings, steps);
    const proofSql = proves ? this.#proofSql(connection) : undefined;
    if (!proofSql) return;
    const askedAtMs = nowMs();
    const rows = await connection.ask(proofSql).catch((error) => {
      if (connection.dead) throw error;
    });
    if (!this.#isProven(connection, rows as TextRow[] | undefined, askedAtMs)) throw this.#unproven();
  }

  #sendFlight(connection: Connection, lease: LeasedConnection | undefined, flight: PlannedFlight, done: Done): void {
    const { command, steps, proofSql, positionSql, prepare } = flight;
    const { settings } = this.#call.context;
    const guarded = this.#request.write && steps.length > 0;
    const askedAtMs = nowMs();
    if (steps.length > 0) {
      connection.settings = undefined;
      void connection.afterSetting('');
    }
    const before = proofSql ? [...steps, proofSql] : steps;
    const send = guarded ? sendGuarded : sendFlight;
    send(connection, { before, command, after: positionSql, prepare, shared: !lease }, (replies: FlightReplies) => {
      const { error, answer } = replies.command;
      const refusal = replies.before.slice(0, steps.length).find((reply) => reply.error)?.error;
      if (error && connection.dead) return done(error);
      if (refusal && lease) return this.#sendAfterReset(lease, refusal, done);
      // In a guarded flight the statement's failure has undone the settings too.
      if (steps.length > 0 && !this.#settingsAfter && !(guarded && error)) connection.settings = settings;
      if (proofSql && !this.#isProven(connection, replies.before.at(-1)?.answer as TextRow[] | undefined, askedAtMs))
        return done(this.#unproven());
      const rows = replies.after?.answer as TextRow[] | undefined;
      if (rows && !error) this.found = this.#services.causalReads.proofs.readWritePosition(this.#node, rows, askedAtMs);
      done(error, answer);
    });
  }

  /** The short way to the caller's settings has failed. The long way makes them, or gives the caller the reason. */
  #sendAfterReset(lease: LeasedConnection, refusal: Error, done: Done): void {
    const { connection } = lease;
    const stopped = (): boolean => connection.dead || lease.cancelling !== undefined;
    this.#steps = NO_STEPS;
    if (stopped()) done(refusal);
    else {
      lease.applySettings(this.#call.context.settings).then(
        () => (stopped() ? done(refusal) : this.send(connection, done, false, lease)),
        (error) => done(error instanceof ConnectFailure ? error.cause : error),
      );
    }
  }

  #afterSetting(connection: Connection, settings: SettingList, done: Done): Done {
    connection.settings = undefined;
    return (error, answer) => {
      if (error) return done(error);
      connection.afterSetting(this.#call.command.sql).then(() => {
        connection.settings = settings;
        done(undefined, answer);
      }, done);
    };
  }

  #isProven(connection: Connection, rows: TextRow[] | undefined, askedAtMs: number): boolean {
    const required = this.#request.required as RequiredWrites;
    return this.#services.causalReads.proofs.readProof(required, this.#node, connection, rows, askedAtMs);
  }

  #unproven(): Error {
    return new Unproven(`${this.#node.name} does not have the caller's writes yet`);
  }
}

interface PlannedFlight {
  readonly command: Command;
  readonly steps: readonly Command[];
  readonly proofSql: string | undefined;
  readonly positionSql: string | undefined;
  readonly prepare: boolean;
}

/** By its text and the catalog alone. */
export function isPlainRead(call: Call): boolean {
  return mayShareRoundTrip(call) && call.plan.statement.access === 'read' && !call.plan.traits.leavesState;
}

/** One query or change of rows that is answered in one go, unlike pg's paged `rows`. */
export function mayShareRoundTrip({ plan, command }: Call): boolean {
  return plan.statement.preparable && !command.options?.rows;
}
