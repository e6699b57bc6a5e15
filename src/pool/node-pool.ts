import { withDeadline } from '../base/deadlines.js';
import type { PoolLimits } from '../config/settings.js';
import { type Connection, sendCommand } from '../engines/connection.js';
import { ConnectFailure } from '../engines/open-connection.js';
import { SettingList } from '../engines/setting-list.js';
import { ConnectionPool, type PoolCounts } from './connection-pool.js';
import type { Lease } from './lease.js';
import { Pipeline } from './pipeline/pipeline.js';

export interface NodePoolHost {
  open(signal: AbortSignal): Promise<Connection>;
  /** Runs `onConnect`. */
  setUp(connection: Connection): Promise<void>;
  roundTripMs(): number;
}

/** The pool of one node, with its pipeline, and the care that keeps one caller's state from reaching the next. */
export class NodePool {
  readonly pool: ConnectionPool<Connection>;
  readonly pipeline: Pipeline;
  readonly #limits: PoolLimits;
  readonly #host: NodePoolHost;

  constructor(name: string, limits: PoolLimits, host: NodePoolHost) {
    this.#limits = limits;
    this.#host = host;
    this.pool = new ConnectionPool(name, limits, host.open);
    this.pipeline = new Pipeline(this.pool, limits, {
      roundTripMs: host.roundTripMs,
      clean: (connection) => this.adapt(connection, SettingList.EMPTY),
    });
  }

  counts(): PoolCounts {
    const { total, idle, waiting, waits } = this.pool.counts();
    return { total, idle: idle + this.pipeline.idleConnections, waiting: waiting + this.pipeline.waiting, waits };
  }

  /** Makes `wanted` the only settings on the connection. If it rejects, the connection must be discarded. */
  adapt(connection: Connection, wanted: SettingList): Promise<void> {
    return this.#promptly(connection, async () => {
      const missing = wanted.missingFrom(connection.settings);
      connection.settings = undefined;
      if (!missing) await this.#reset(connection);
      for (const { command } of missing ?? wanted.entries) {
        await sendCommand(connection, command);
        await connection.afterSetting(command.sql);
      }
      connection.settings = wanted;
    });
  }

  /** Rolls back and resets as needed first, so that locks are free when this resolves. Never rejects. */
  async giveBack(lease: Lease<Connection>): Promise<void> {
    const { connection } = lease;
    try {
      if (!connection.dead && connection.inTransaction)
        await this.#promptly(connection, () => connection.ask('ROLLBACK'));
      if (!connection.dead && !connection.settings) await this.adapt(connection, SettingList.EMPTY);
      if (!connection.inTransaction) lease.release();
    } catch {
      // Closing the connection cleans up as well.
    }
    lease.discard();
  }

  close(error: Error): Promise<void> {
    const closed = this.pool.close(error);
    this.pipeline.close(error);
    return closed;
  }

  /** A reset logs in again on MySQL, which fails once a cloud token has expired; a new connection will do. */
  async #reset(connection: Connection): Promise<void> {
    try {
      await connection.reset();
      await this.#host.setUp(connection);
    } catch (error) {
      throw new ConnectFailure('dropped', error as Error);
    }
  }

  #promptly<T>(connection: Connection, work: () => Promise<T>): Promise<T> {
    const { connectTimeoutMs } = this.#limits;
    return withDeadline(work(), connectTimeoutMs, () => {
      const error = new Error(`A connection was not made ready within ${connectTimeoutMs} ms (pool.connectTimeoutMs)`);
      connection.destroy(error);
      throw new ConnectFailure('dropped', error);
    });
  }
}
