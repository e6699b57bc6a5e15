import { EventEmitter } from 'node:events';
import type { Callback } from '../../engines/mysql/wire.js';
import type { ClientConfig } from '../stand-in/client-config.js';
import { ClientPool } from '../stand-in/client-pool.js';
import type { DriverConfig } from '../stand-in/driver-adapter.js';
import { settle } from '../stand-in/request.js';
import type { StandIn } from '../stand-in/stand-in.js';
import { MySqlClient, type OwningPool } from './connection.js';
import { toConnectionConfig, untyped } from './driver-adapter.js';
import { type Query, readQuery } from './read-query.js';

/** A mysql2 callback pool of virtual connections. It inherits `promise`, `escape` and `format`. */
export class MySqlPool extends EventEmitter {
  readonly config: { readonly connectionConfig: DriverConfig };
  _closed = false;
  readonly #standIn: StandIn;
  readonly #config: ClientConfig;
  readonly #clients: ClientPool<MySqlClient>;
  readonly #owningPool: OwningPool;

  constructor(standIn: StandIn, config?: DriverConfig) {
    super();
    this.#standIn = standIn;
    this.#config = standIn.configure(config);
    this.config = { connectionConfig: toConnectionConfig(standIn, this.#config.given) };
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
    return this.#send(readQuery(sql, values, callback, false, this.#config.perQuery));
  }

  execute(sql: unknown, values?: unknown, callback?: Callback): EventEmitter {
    return this.#send(readQuery(sql, values, callback, true, this.#config.perQuery));
  }

  /** As in mysql2, it waits for statements, and not for connections to be released. */
  end(callback?: (error?: Error) => void): void {
    this._closed = true;
    void settle(this.#clients.end(0), (error) => callback?.(error ?? undefined));
  }

  #send(query: Query): EventEmitter {
    if (!this._closed) return this.#lease().send(query, true);
    // A closed connection reports the error in whichever way the query is listened to.
    const closed = new MySqlClient(this.#standIn, this.#config);
    void closed.virtual.destroy(closedError());
    return closed.send(query, false);
  }

  #lease(): MySqlClient {
    const idle = this.#clients.take();
    const connection = idle ?? new MySqlClient(this.#standIn, this.#config, this.#owningPool);
    connection.leased = true;
    if (!idle) {
      this.emit('connection', connection);
      connection.virtual.endSetUp();
    }
    this.emit('acquire', connection);
    return connection;
  }
}

Object.setPrototypeOf(MySqlPool.prototype, untyped.Pool.prototype);

function closedError(): Error {
  return new Error('Pool is closed.');
}
