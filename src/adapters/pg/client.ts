import { EventEmitter } from 'node:events';
import { ignore, withDeadline } from '../../base/deadlines.js';
import { RecentCache } from '../../base/recent-cache.js';
import { pointStackAtCaller } from '../../base/tracing.js';
import type { Command } from '../../engines/command.js';
import type { NativeClient } from '../../engines/postgres/wire.js';
import type { Work } from '../../execution/call.js';
import type { ClientConfig } from '../stand-in/client-config.js';
import { type DriverConfig, nameClass } from '../stand-in/driver-adapter.js';
import { callBack, settle } from '../stand-in/request.js';
import type { StandIn } from '../stand-in/stand-in.js';
import { CLIENT_END_GRACE_MS } from '../stand-in/time-limits.js';
import { type ClientOwner, VirtualClient } from '../stand-in/virtual-client.js';
import { PG_ADAPTER, pg } from './driver-adapter.js';
import { Submission, type Submittable } from './submission.js';
import { captureValues } from './values.js';

export type Callback<T = unknown> = (error: Error | null | undefined, result?: T) => void;

const QUERY_OPTIONS = ['name', 'rowMode', 'types', 'binary', 'queryMode', 'rows', 'portal'];
const MAX_STATEMENT_NAMES = 5000;
const MAX_STATEMENT_NAME_CHARS = 500_000;

interface DriverClient extends EventEmitter {
  readonly _types: unknown;
  readonly connection: EventEmitter;
  _ending: boolean;
  setTypeParser(...args: unknown[]): void;
}

const DriverClient = pg.Client as unknown as new (config: object) => DriverClient;

/** A `pg.Client` without a socket. */
export class PgClient extends DriverClient implements ClientOwner {
  readonly virtual: VirtualClient;
  /** Set by the pool for each lease. */
  release: ((destroy?: unknown) => void) | undefined;
  readonly #standIn: StandIn;
  readonly #timeoutMs: number | undefined;
  #perQuery: DriverConfig | undefined;
  #textsByName: RecentCache<string> | undefined;
  /** What listeners of the pool's `connect` event have sent. They cannot await it. */
  readonly #setUp: Promise<unknown>[] = [];
  #settingUp = false;
  #connected = false;
  #ended = false;

  constructor(standIn: StandIn, { given, perQuery, variant }: ClientConfig, active?: Set<VirtualClient>) {
    const endpoint = standIn.core.cluster.nodes[0]?.settings.endpoint;
    const login = endpoint && { host: endpoint.host, port: endpoint.port, ...PG_ADAPTER.loginOf(endpoint) };
    // ORMs listen to `connection`; given one, pg makes no socket.
    super({ ...login, types: given.types, connection: new EventEmitter() });
    this.#standIn = standIn;
    this.#timeoutMs = Number(given.query_timeout) || undefined;
    this.#perQuery = given.types ? { ...perQuery, types: this._types } : perQuery;
    this.virtual = new VirtualClient(standIn, variant, this, active);
    // A real `pg.Pool` ends a client that way at its `connectionTimeoutMillis`.
    Object.assign(this.connection, { stream: { destroy: () => this.virtual.terminate(terminatedError()) } });
  }

  get processID(): number {
    return this.virtual.id;
  }

  /** pg's constructor assigns it. */
  set processID(_: unknown) {}

  /** pg-promise adds it to pg's clients. */
  get serverVersion(): string | undefined {
    return this.#standIn.core.engine.serverVersion;
  }

  set serverVersion(_: unknown) {}

  connect(callback?: Callback<this>): Promise<this> | undefined {
    const connecting = async (): Promise<this> => {
      if (this.#connected) throw new Error('Client has already been connected. You cannot reuse a client.');
      this.#connected = true;
      this.#standIn.core.checkOpen();
      await this.#standIn.whenGreeted();
      const parameterValue = this.serverVersion;
      if (parameterValue) this.connection.emit('parameterStatus', { parameterName: 'server_version', parameterValue });
      this.emit('connect');
      return this;
    };
    return settle(connecting(), callback);
  }

  query(config: unknown, values?: unknown, callback?: Callback): unknown {
    return this.send(config, values, callback, false);
  }

  /** With `alone`, for `pool.query`. */
  send(config: unknown, values: unknown, callback: Callback | undefined, alone: boolean): unknown {
    if (config === undefined || config === null) throw new TypeError('Client was passed a null or undefined query');
    if (typeof values === 'function') return this.send(config, undefined, callback ?? (values as Callback), alone);
    const given = typeof config === 'string' ? undefined : (config as DriverConfig);
    const timeoutMs = Number(given?.query_timeout) || this.#timeoutMs;
    if (typeof given?.submit === 'function') return this.#submit(config as Submittable, callback, timeoutMs);

    const onAnswer = callback ?? given?.callback;
    if (onAnswer && typeof onAnswer !== 'function') throw new TypeError('callback is not a function');
    let answer: Promise<unknown>;
    try {
      const command = given
        ? { sql: this.#textOf(given), values: captureValues(values || given.values), options: this.#optionsOf(given) }
        : { sql: config as string, values: captureValues(values), options: this.#perQuery };
      const workIfUnpinned = this.listenerCount('notice') > 0 ? this.#withNotices(command) : undefined;
      answer = this.virtual.run({ command, timeoutMs, alone, workIfUnpinned });
    } catch (error) {
      answer = Promise.reject(error);
    }
    if (!onAnswer) return this.#toPromise(answer);
    answer.then(
      (result) => this.#conclude(onAnswer as Callback, null, result),
      (error) => this.#conclude(onAnswer as Callback, error),
    );
    return undefined;
  }

  /** As in pg, it cuts short what runs. */
  end(callback?: Callback<void>): Promise<void> | undefined {
    const { virtual } = this;
    const cut = (): Promise<void> => virtual.destroy(terminatedError());
    const closed = this.close();
    if (virtual.reading) void cut();
    else if (virtual.busy) void withDeadline(closed, CLIENT_END_GRACE_MS, cut);
    return settle(closed, callback);
  }

  /** Lets the statements so far finish. */
  close(): Promise<void> {
    this._ending = true;
    return this.virtual.close().then(() => this.#tellEnded());
  }

  override setTypeParser(...args: unknown[]): void {
    super.setTypeParser(...args);
    this.#perQuery = { ...this.#perQuery, types: this._types };
  }

  getTransactionStatus(): string | null {
    const { pin } = this.virtual;
    if (pin?.beginDeferred) return 'T';
    return pin ? (pin.held.connection.native as NativeClient).getTransactionStatus() : 'I';
  }

  /** The database's sockets never keep the process alive. */
  ref(): void {}

  unref(): void {}

  setUpWith(listeners: () => void): void {
    this.#settingUp = true;
    listeners();
    this.#settingUp = false;
  }

  onLost(error: Error): void {
    // The first caller gets the same error. Unhandled here, it would end the process whenever no node is up.
    for (const answer of this.#setUp) answer.catch(ignore);
    if (this.listenerCount('error') > 0) callBack(() => this.emit('error', error));
    callBack(() => this.#tellEnded());
  }

  #submit(query: Submittable, callback: Callback | undefined, timeoutMs: number | undefined): Submittable {
    if (callback) query.callback ??= callback;
    if (query._result) query._result._types ??= this.#perQuery?.types;
    const streaming = new Submission(query, this.connection, (reason) => this.virtual.cancelRead(command, reason));
    const conclude = (error?: Error): void => this.#conclude(() => streaming.conclude(error), error);
    const command: Command = { sql: streaming.sql, values: streaming.values };
    this.virtual.run({ command, timeoutMs, alone: false, streaming }).then(() => conclude(), conclude);
    return query;
  }

  /** A statement may be run by its name alone, on a connection that has never seen it. */
  #textOf({ text, name }: DriverConfig): string {
    let known: string | undefined;
    if (typeof name === 'string' && name !== '') {
      this.#textsByName ??= new RecentCache(MAX_STATEMENT_NAMES, MAX_STATEMENT_NAME_CHARS);
      known = this.#textsByName.get(name);
      if (known === undefined && typeof text === 'string') this.#textsByName.set(name, text);
    }
    const sql = text ?? known;
    if (typeof sql === 'string') return sql;
    throw new Error(
      name
        ? `This client has no prepared statement "${name}". Give its text`
        : 'A query must have either text or a name. Supplying neither is unsupported.',
    );
  }

  #optionsOf(given: DriverConfig): DriverConfig | undefined {
    let options: Record<string, unknown> | undefined;
    for (const name of QUERY_OPTIONS) {
      if (given[name] === undefined) continue;
      options ??= { ...this.#perQuery };
      options[name] = given[name];
    }
    return options ?? this.#perQuery;
  }

  /** A connection that the client keeps passes its notices on by itself. */
  #withNotices(command: Command): Work {
    return (connection, done) => {
      const native = connection.native as EventEmitter;
      const forward = (notice: unknown): unknown => this.emit('notice', notice);
      native.on('notice', forward);
      connection.send(command, (error, answer) => {
        native.off('notice', forward);
        done(error, answer);
      });
    };
  }

  #toPromise(answer: Promise<unknown>): Promise<unknown> {
    const promise = answer.then(this.#tellIfDrained, (error) => {
      pointStackAtCaller(error);
      throw this.#tellIfDrained(error);
    });
    if (this.#settingUp) this.#setUp.push(promise);
    return promise;
  }

  #conclude(callback: Callback, ...outcome: Parameters<Callback>): void {
    callBack(callback, ...outcome);
    this.#tellIfDrained(undefined);
  }

  readonly #tellIfDrained = <T>(outcome: T): T => {
    if (!this.virtual.busy && !this._ending && this.listenerCount('drain') > 0) callBack(() => this.emit('drain'));
    return outcome;
  };

  #tellEnded(): void {
    if (this.#ended) return;
    this.#ended = true;
    this.emit('end');
  }
}

nameClass(PgClient, 'Client');

function terminatedError(): Error {
  return new Error('Connection terminated');
}
