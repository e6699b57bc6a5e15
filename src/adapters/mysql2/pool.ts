import { EventEmitter } from 'node:events';
import { toError } from '../../base/errors.js';
import type { Callback } from '../../engines/mysql/wire.js';
import type { ClientConfig } from '../stand-in/client-config.js';
import { ClientPool } from '../stand-in/client-pool.js';
import { type DriverConfig, nameClass } from '../stand-in/driver-adapter.js';
import { settle } from '../stand-in/request.js';
import type { StandIn } from '../stand-in/stand-in.js';
import { MySqlClient, type OwningPool } from './connection.js';
import { LiveConfig, toPoolConfig } from './connection-config.js';
import { untyped } from './driver-adapter.js';

/** A mysql2 callback pool of virtual connections. It inherits `promise`, `escape` and `format`. */
export class MySqlPool extends EventEmitter {
  readonly config: DriverConfig;
  _closed = false;
  readonly #standIn: StandIn;
  readonly #config: ClientConfig;
  readonly #liveConfig: LiveConfig;
  readonly #clients: ClientPool<MySqlClient>;
  readonly #owningPool: OwningPool;

  constructor(standIn: StandIn, config?: DriverConfig) {
    super();
    this.#standIn = standIn;
    this.#config = standIn.configure(config);
    this.#liveConfig = LiveConfig.from(standIn, this.#config);
    this.config = toPoolConfig(this.#config.given, this.#liveConfig.shown);
    this.#clients = new ClientPool(standIn);
    this.#owningPool = {
      active: this.#clients.active,
      giveBack: (connection) => {
        this.#clients.giveBack(connection);
        this.emit('release', connection);
      },
    };
  }

  getConnection(callback: Callback): void {
    if (this._closed) process.nextTick(callback, closedError());
    else process.nextTick(callback, null, this.#lease());
  }

  releaseConnection(connection: MySqlClient): void {
    connection.release();
  }

  query(sql: unknown, values?: unknown, callback?: Callback): EventEmitter {
    return this.#send(sql, values, callback, false);
  }

  execute(sql: unknown, values?: unknown, callback?: Callback): EventEmitter {
    return this.#send(sql, values, callback, true);
  }

  /** As in mysql2, it waits for statements, and not for connections to be released. */
  end(callback?: (error?: Error) => void): void {
    this._closed = true;
    void settle(this.#clients.end(0), (error) => callback?.(error ?? undefined));
  }

  #send(sql: unknown, values: unknown, callback: Callback | undefined, binary: boolean): EventEmitter {
    const connection = this._closed ? this.#create(undefined) : this.#lease();
    // A closed connection reports the error in whichever way the query is listened to.
    if (this._closed) void connection.virtual.destroy(closedError());
    try {
      return connection.send(sql, values, callback, binary, true);
    } catch (error) {
      connection.release();
      // mysql2's pool formats later, and so never throws for a value.
      const onError = typeof values === 'function' ? (values as Callback) : callback;
      const events = new EventEmitter();
      process.nextTick(() => (onError ? onError(toError(error)) : events.emit('error', error)));
      return events;
    }
  }

  #create(owningPool: OwningPool | undefined): MySqlClient {
    return new MySqlClient(this.#standIn, this.#liveConfig.fork(), this.#config.variant, owningPool);
  }

  #lease(): MySqlClient {
    const idle = this.#clients.take();
    const connection = idle ?? this.#create(this.#owningPool);
    connection.leased = true;
    if (!idle) {
      this.emit('connection', connection);
      connection.virtual.endSetUp();
    }
    this.emit('acquire', connection);
    return connection;
  }
}

nameClass(MySqlPool, 'Pool');
Object.setPrototypeOf(MySqlPool.prototype, untyped.Pool.prototype);

function closedError(): Error {
  return new Error('Pool is closed.');
}
