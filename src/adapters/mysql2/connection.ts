import { EventEmitter } from 'node:events';
import { invalidArgument } from '../../database/arguments.js';
import type { Command } from '../../engines/command.js';
import type { Callback } from '../../engines/mysql/wire.js';
import type { Work } from '../../execution/call.js';
import type { ClientConfig } from '../stand-in/client-config.js';
import type { DriverConfig } from '../stand-in/driver-adapter.js';
import { callBack, type Request, settle } from '../stand-in/request.js';
import type { StandIn } from '../stand-in/stand-in.js';
import { type ClientOwner, VirtualClient } from '../stand-in/virtual-client.js';
import { toConnectionConfig, untyped } from './driver-adapter.js';
import { EventedQuery } from './evented-query.js';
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
  readonly #perQuery: DriverConfig | undefined;
  readonly #owningPool: OwningPool | undefined;
  /** In the order in which they run. */
  readonly #evented: EventedQuery[] = [];

  constructor(standIn: StandIn, { given, perQuery, variant }: ClientConfig, owningPool?: OwningPool) {
    super();
    this.#standIn = standIn;
    this.#perQuery = perQuery;
    this.#owningPool = owningPool;
    this.virtual = new VirtualClient(standIn, variant, this, owningPool?.active);
    this.config = toConnectionConfig(standIn, given);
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

  connect(callback?: Callback): void {
    if (callback) process.nextTick(callback, this._fatalError, this);
  }

  query(sql: unknown, values?: unknown, callback?: Callback): EventEmitter {
    return this.send(readQuery(sql, values, callback, false, this.#perQuery), false);
  }

  execute(sql: unknown, values?: unknown, callback?: Callback): EventEmitter {
    return this.send(readQuery(sql, values, callback, true, this.#perQuery), false);
  }

  /** With `alone`, for `pool.query`: the connection is released after it. */
  send({ command, timeoutMs, callback }: Query, alone: boolean): EventEmitter {
    if (!callback) return this.#sendEvented({ command, timeoutMs, alone });
    const events = new EventEmitter();
    const finish = (error: Error | null, result?: unknown, fields?: unknown): void => {
      if (alone) this.release();
      callBack(callback, error, result, fields);
      events.emit('end');
    };
    this.virtual.run({ command, timeoutMs, alone }).then((answer) => {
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

  /** As in mysql2, this releases a pool's connection. */
  end(callback?: Callback): void {
    if (this.#owningPool) {
      this.release();
      void settle(Promise.resolve(), callback);
      return;
    }
    this._closing = true;
    void settle(
      this.virtual.close().then(() => void this.emit('end')),
      callback,
    );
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

  #sendEvented(request: Request): EventEmitter {
    const { command, alone } = request;
    const { setting, control } = this.#standIn.core.plans.get(command.sql).statement;
    const query = new EventedQuery(command, (reason) => this.virtual.cancelRead(command, reason));
    const conclude = (error?: Error): void => {
      this.#evented.splice(this.#evented.indexOf(query), 1);
      if (alone) this.release();
      callBack(() => query.conclude(error));
    };
    this.#evented.push(query);
    const streaming = setting || control ? undefined : query;
    this.virtual.run({ ...request, streaming }).then((answer) => {
      if (answer) callBack(() => query.replay(answer as [unknown, unknown]));
      conclude();
    }, conclude);
    return query.handle;
  }
}

Object.setPrototypeOf(MySqlClient.prototype, untyped.PoolConnection.prototype);

function toCommand(sql: string): Command {
  return { sql, values: undefined };
}
