import type { EventEmitter } from 'node:events';
import { ignore } from '../../base/deadlines.js';
import { pointStackAtCaller } from '../../base/tracing.js';
import type { ClientConfig } from '../stand-in/client-config.js';
import { ClientPool } from '../stand-in/client-pool.js';
import { type DriverConfig, nameClass } from '../stand-in/driver-adapter.js';
import { callBack, settle } from '../stand-in/request.js';
import type { StandIn } from '../stand-in/stand-in.js';
import { POOL_END_GRACE_MS } from '../stand-in/time-limits.js';
import { type Callback, PgClient } from './client.js';
import { pg } from './driver-adapter.js';

type ConnectCallback = (error: Error | undefined, client: PgClient | undefined, release: unknown) => void;

const DriverPool = pg.Pool as unknown as new (config: object) => EventEmitter & { ending: boolean; ended: boolean };

/** A `pg.Pool` of virtual clients. */
export class PgPool extends DriverPool {
  readonly #standIn: StandIn;
  readonly #config: ClientConfig;
  readonly #clients: ClientPool<PgClient>;

  constructor(standIn: StandIn, config?: DriverConfig) {
    const clientConfig = standIn.configure(config);
    super(clientConfig.given);
    this.#standIn = standIn;
    this.#config = clientConfig;
    this.#clients = new ClientPool(standIn);
  }

  get totalCount(): number {
    return this.#clients.leasedCount + this.#clients.idleCount;
  }

  get idleCount(): number {
    return this.#clients.idleCount;
  }

  connect(callback?: ConnectCallback): Promise<PgClient> | undefined {
    const leasing = this.#lease();
    if (!callback) return leasing;
    leasing.then(
      (client) => callBack(callback, undefined, client, client.release),
      (error) => callBack(callback, error, undefined, ignore),
    );
    return undefined;
  }

  query(config: unknown, values?: unknown, callback?: Callback): Promise<unknown> | undefined {
    if (typeof values === 'function') return this.query(config, undefined, values as Callback);
    return settle(this.#query(config, values), callback);
  }

  end(callback?: Callback<void>): Promise<void> | undefined {
    return settle(this.#end(), callback);
  }

  async #query(config: unknown, values: unknown): Promise<unknown> {
    if (typeof config === 'function')
      throw new Error('Passing a function as the first parameter to pool.query is not supported');
    const client = await this.#lease();
    try {
      return await new Promise((resolve, reject) => {
        client.send(config, values, (error, result) => (error ? reject(error) : resolve(result)), true);
      });
    } catch (error) {
      pointStackAtCaller(error);
      throw error;
    } finally {
      client.release?.();
    }
  }

  async #lease(): Promise<PgClient> {
    if (this.ending) throw new Error('Cannot use a pool after calling end on the pool');
    const client = this.#clients.take() ?? (await this.#create());
    let released = false;
    client.release = (destroy): void => {
      if (released && client.virtual.streamed) return;
      if (released) throw new Error('Release called on client which has already been released to the pool.');
      released = true;
      this.emit('release', destroy, client);
      if (destroy) void client.virtual.destroy();
      if (!this.#clients.giveBack(client)) this.#remove(client);
    };
    this.emit('acquire', client);
    return client;
  }

  async #create(): Promise<PgClient> {
    const client = new PgClient(this.#standIn, this.#config, this.#clients.active);
    try {
      await client.connect();
      await (this.#config.given.onConnect as ((client: PgClient) => unknown) | undefined)?.(client);
      client.setUpWith(() => this.emit('connect', client));
      client.virtual.endSetUp();
      return client;
    } catch (error) {
      void client.virtual.destroy();
      this.#clients.giveBack(client);
      throw error;
    }
  }

  #remove(client: PgClient): void {
    void client.close().then(() => callBack(() => this.emit('remove', client)));
  }

  async #end(): Promise<void> {
    if (this.ending) throw new Error('Called end on pool more than once');
    this.ending = true;
    for (const client of await this.#clients.end(POOL_END_GRACE_MS)) this.#remove(client);
    this.ended = true;
  }
}

nameClass(PgPool, 'Pool');
