import { setImmediate as nextTurn } from 'node:timers/promises';
import type { PoolLimits } from '../config/settings.js';
import type { Connection } from '../engines/connection.js';
import { ConnectionPool, type PoolCounts } from './connection-pool.js';
import type { Lease } from './lease.js';
import { LeasedConnection, type LeaseHost } from './leased-connection.js';
import { OrphanedStatements } from './orphaned-statements.js';
import { Pipeline } from './pipeline/pipeline.js';

export interface NodePoolHost {
  open(signal: AbortSignal): Promise<Connection>;
  /** Runs `onConnect`. */
  setUp(connection: Connection): Promise<void>;
  roundTripMs(): number;
}

/** The connections of one node: its pool, and the pipeline that borrows from it. */
export class NodePool {
  readonly pool: ConnectionPool<Connection>;
  readonly pipeline: Pipeline;
  readonly #leaseHost: LeaseHost;

  constructor(name: string, limits: PoolLimits, { open, setUp, roundTripMs }: NodePoolHost) {
    this.#leaseHost = { orphans: new OrphanedStatements(), readyTimeoutMs: limits.connectTimeoutMs, setUp };
    this.pool = new ConnectionPool(name, limits, open);
    this.pipeline = new Pipeline(this.pool, limits, { roundTripMs, own: (lease) => this.own(lease) });
  }

  /** Every lease of the pool goes through here, and is not touched again. */
  own(lease: Lease<Connection>): LeasedConnection {
    return new LeasedConnection(lease, this.#leaseHost);
  }

  counts(): PoolCounts {
    const { total, idle, waiting, waits } = this.pool.counts();
    return { total, idle: idle + this.pipeline.idleConnections, waiting: waiting + this.pipeline.waiting, waits };
  }

  async close(error: Error): Promise<void> {
    const closed = this.pool.close(error);
    this.pipeline.close(error);
    await closed;
    // The reads that this has cut off report it a moment later.
    await nextTurn();
    await this.#leaseHost.orphans.close();
  }
}
