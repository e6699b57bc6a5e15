import { EventEmitter } from 'node:events';
import { invalidArgument } from '../../database/arguments.js';
import type { Command, Variant } from '../../engines/command.js';
import type { Callback } from '../../engines/mysql/wire.js';
import type { Work } from '../../execution/call.js';
import { type DriverConfig, nameClass } from '../stand-in/driver-adapter.js';
import { callBack, settle } from '../stand-in/request.js';
import type { StandIn } from '../stand-in/stand-in.js';
import { type ClientOwner, VirtualClient } from '../stand-in/virtual-client.js';
import type { LiveConfig } from './connection-config.js';
import { untyped } from './driver-adapter.js';
import { EventedQuery } from './evented-query.js';
import { CapturedStatement, type Formatter, type Send } from './formatting.js';
import { QueryEvents } from './query-events.js';
import { type Query, readQuery } from './read-query.js';

/** The pool that a connection belongs to. */
export interface OwningPool {
  readonly active: Set<VirtualClient>;
  giveBack(connection: MySqlClient): void;
}

interface PreparedHandle {
  readonly columns: unknown;
  readonly parameters: unknown;
  close(): void;
}

interface Preparer {
  prepare(options: object, callback: (error: Error | null, statement: PreparedHandle) => void): void;
  unprepare(options: object): unknown;
}

/** What mysql2's own `pause`, `resume` and `close` use of a socket. Its promise wrapper calls them, not ours. */
interface SocketLike {
  destroyed: boolean;
  pause(): void;
  resume(): void;
  end(): void;
}

const sendCommand: Send = (connection, command, done) => connection.send(command, done);

/** A mysql2 connection without a socket. It inherits `promise`, `escape`, `format`, `commit` and their like. */
export class MySqlClient extends EventEmitter implements ClientOwner {
  readonly virtual: VirtualClient;
  readonly config: DriverConfig;
  readonly stream: SocketLike;
  /** Between the pool's `getConnection` and `release`. */
  leased = false;
  /** These are read by the inherited methods, and by ORMs that validate a connection. */
  serverStatus = 0;
  _closing = false;
  _fatalError: Error | null = null;
  readonly _sqlModeOverride = null;
  readonly _paused_packets: readonly never[] = [];
  readonly _statements: ReadonlyMap<string, never> = new Map<string, never>();
  readonly #standIn: StandIn;
  readonly #liveConfig: LiveConfig;
  readonly #owningPool: OwningPool | undefined;
  /** In the order in which they run. */
  readonly #evented: EventedQuery[] = [];

  constructor(standIn: StandIn, liveConfig: LiveConfig, variant: Variant | undefined, owningPool?: OwningPool) {
    super();
    this.#standIn = standIn;
    this.#liveConfig = liveConfig;
    this.#owningPool = owningPool;
    this.virtual = new VirtualClient(standIn, variant, this, owningPool?.active);
    this.config = liveConfig.shown;
    this.stream = {
      destroyed: false,
      pause: () => this.#evented[0]?.pause(),
      resume: () => this.#evented[0]?.resume(),
      end: () => this.destroy(),
    };
  }

  get threadId(): number {
    return this.virtual.id;
  }

  get state(): string {
    return this._fatalError ? 'error' : this._closing ? 'disconnected' : 'authenticated';
  }

  /** What the server has said of itself, where mysql2 keeps it. */
  get _handshakePacket(): object {
    return { protocolVersion: 10, serverVersion: this.#standIn.core.engine.serverVersion, connectionId: this.threadId };
  }

  connect(callback?: Callback): void {
    if (callback) process.nextTick(callback, this._fatalError, this);
  }

  query(sql: unknown, values?: unknown, callback?: Callback): EventEmitter {
    return this.send(sql, values, callback, false, false);
  }

  execute(sql: unknown, values?: unknown, callback?: Callback): EventEmitter {
    return this.send(sql, values, callback, true, false);
  }

  /** With `binary`, for `execute`. With `alone`, for `pool.query`: the connection is released after it. */
  send(sql: unknown, values: unknown, onResult: Callback | undefined, binary: boolean, alone: boolean): EventEmitter {
    const { perQuery, overrides } = this.#liveConfig.current();
    const query = readQuery(sql, values, onResult, binary, perQuery);
    const statement = new CapturedStatement(this as unknown as Formatter, query.command, overrides);
    const { callback } = query;
    if (!callback) return this.#sendEvented(statement, query, alone);
    const events = query.handle ?? new QueryEvents(statement);
    const finish = (error: Error | null, result?: unknown, fields?: unknown): void => {
      if (alone) this.release();
      callBack(() => callback.call(events, error, result, fields));
      events.emit('end');
    };
    this.#run(statement, query, alone).then((answer) => {
      const [result, fields] = answer as [{ serverStatus?: number }, unknown];
      // It tells `escape` of NO_BACKSLASH_ESCAPES.
      this.serverStatus = result.serverStatus ?? this.serverStatus;
      finish(null, result, fields);
    }, finish);
    return events;
  }

  /** The server checks and describes the statement. Each `execute` of it is then routed like any other. */
  prepare(sql: string | DriverConfig, callback: Callback): void {
    const options = typeof sql === 'string' ? { sql } : sql;
    const work: Work = (connection, done) => {
      const native = connection.native as Preparer;
      native.prepare(options, (error, statement) => {
        if (!error && !native.unprepare(options)) statement.close();
        done(error ?? undefined, statement);
      });
    };
    const describe = ({ columns, parameters }: PreparedHandle): object => ({
      query: options.sql,
      columns,
      parameters,
      _connection: this,
      execute: (values?: unknown, onResult?: Callback) => this.execute(options, values, onResult),
      close: () => undefined,
    });
    const request = { command: toCommand('DO 0'), timeoutMs: undefined, alone: false, work };
    void settle(
      this.virtual.run(request).then((statement) => describe(statement as PreparedHandle)),
      callback,
    );
  }

  ping(callback?: (error?: Error) => void): void {
    const answer = this.virtual.run({ command: toCommand('SELECT 1'), timeoutMs: undefined, alone: false });
    void settle(answer, (error) => callback?.(error ?? undefined));
  }

  reset(callback?: Callback): void {
    void settle(this.virtual.reset(), callback);
  }

  changeUser(options: unknown, callback?: Callback): void {
    const error = invalidArgument('changeUser is not supported: the ReplicatedDatabase logs its connections in');
    const onError = typeof options === 'function' ? (options as Callback) : callback;
    if (!onError) throw error;
    process.nextTick(onError, error);
  }

  createBinlogStream(): never {
    throw invalidArgument('createBinlogStream is not supported: it needs a connection of its own to one server');
  }

  release(): void {
    if (!this.leased) return;
    this.leased = false;
    this.#owningPool?.giveBack(this);
  }

  /** As in mysql2, this releases a pool's connection, unless it has `gracefulEnd`. */
  end(callback?: Callback): void {
    if (this.#owningPool && !this.config.gracefulEnd) {
      this.release();
      void settle(Promise.resolve(), callback);
      return;
    }
    this._closing = true;
    void settle(
      this.virtual.close().then(() => void this.emit('end')),
      callback,
    );
    this.release();
  }

  destroy(): void {
    this._closing = this.stream.destroyed = true;
    void this.virtual.destroy();
    this.release();
  }

  onLost(error: Error): void {
    this._fatalError = Object.assign(error, { fatal: true });
    if (this.listenerCount('error') > 0) callBack(() => this.emit('error', error));
  }

  #run(statement: CapturedStatement, { timeoutMs }: Query, alone: boolean): Promise<unknown> {
    const { command } = statement;
    if (statement.ordinary) return this.virtual.run({ command, timeoutMs, alone });
    const { setting, control } = this.#standIn.core.plans.get(command.sql).statement;
    if (setting || control) return this.virtual.run({ command: statement.toStandalone(), timeoutMs, alone });
    return this.virtual.run({ command, timeoutMs, alone, work: statement.through(sendCommand) });
  }

  #sendEvented(statement: CapturedStatement, query: Query, alone: boolean): EventEmitter {
    const { command } = statement;
    const { setting, control } = this.#standIn.core.plans.get(command.sql).statement;
    const streaming = new EventedQuery(statement, query.handle, (reason) => this.virtual.cancelRead(command, reason));
    const conclude = (error?: Error): void => {
      this.#evented.splice(this.#evented.indexOf(streaming), 1);
      if (alone) this.release();
      callBack(() => streaming.conclude(error));
    };
    const running =
      setting || control
        ? this.#run(statement, query, alone)
        : this.virtual.run({ command, timeoutMs: query.timeoutMs, alone, streaming });
    this.#evented.push(streaming);
    running.then((answer) => {
      if (answer) callBack(() => streaming.replay(answer as [unknown, unknown]));
      conclude();
    }, conclude);
    return streaming.handle;
  }
}

/** A connection from `createConnection`. */
export class UnpooledClient extends MySqlClient {
  /** Until it has emitted `connect`. */
  #connecting: Promise<void> | undefined;

  constructor(standIn: StandIn, liveConfig: LiveConfig, variant: Variant | undefined) {
    super(standIn, liveConfig, variant);
    this.#connecting = standIn.whenGreeted().then(() => {
      this.#connecting = undefined;
      callBack(() => this.emit('connect', this._handshakePacket));
    });
  }

  override connect(callback?: Callback): void {
    if (!this.#connecting || !callback) super.connect(callback);
    else void this.#connecting.then(() => callBack(callback, this._fatalError, this._handshakePacket));
  }

  promise(...args: unknown[]): unknown {
    return untyped.Connection.prototype.promise.apply(this, args);
  }
}

nameClass(MySqlClient, 'PoolConnection');
nameClass(UnpooledClient, 'Connection');
Object.setPrototypeOf(MySqlClient.prototype, untyped.PoolConnection.prototype);

function toCommand(sql: string): Command {
  return { sql, values: undefined };
}
