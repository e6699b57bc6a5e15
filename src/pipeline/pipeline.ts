import { hasCode } from '../base/errors.js';
import { WaitQueue } from '../base/wait-queue.js';
import type { Connection } from '../driver/connection.js';
import { SettingList } from '../driver/setting-list.js';
import type { ConnectionPool } from '../pool/connection-pool.js';
import type { Lease } from '../pool/lease.js';
import type { PoolLimits } from '../pool/pool-limits.js';
import { outsideScopes } from '../scope/scope-slot.js';
import { Lane, type LaneHost, type Rider, TICK_MS } from './lane.js';

const MAX_DEPTH = 64;
/** Another lane is opened when a read would wait this much longer than a round trip. */
const MAX_BACKLOG_MS = 2;

export interface PipelineHost {
  roundTripMs(): number;
  /** Removes what earlier callers set on the connection. */
  clean(connection: Connection): Promise<void>;
}

/**
 * Runs the quick reads of one pool over a few of its connections. Fewer lanes mean larger batches for each system
 * call, so a lane is added only when the others fall behind, and never beyond half of the pool.
 */
export class Pipeline {
  readonly #pool: ConnectionPool<Connection>;
  readonly #limits: PoolLimits;
  readonly #host: PipelineHost;
  readonly #laneHost: LaneHost;
  readonly #queue: WaitQueue<Rider>;
  #lanes: Lane[] = [];
  #maxLanes: number;
  #opening = false;
  #ticker: NodeJS.Timeout | undefined;

  constructor(pool: ConnectionPool<Connection>, limits: PoolLimits, host: PipelineHost) {
    this.#pool = pool;
    this.#limits = limits;
    this.#host = host;
    this.#maxLanes = Math.floor(limits.max / 2);
    this.#queue = new WaitQueue(limits.acquireTimeoutMs, (rider) => rider.refuse(pool.timeoutError()));
    this.#laneHost = { roundTripMs: host.roundTripMs, onSeatFreed: (lane) => this.#refill(lane) };
  }

  get waiting(): number {
    return this.#queue.size;
  }

  get idleLanes(): number {
    return this.#lanes.filter((lane) => lane.depth === 0 && lane.open).length;
  }

  /** False if the read should use the pool instead. A read that is `alone` on its node opens no lane. */
  offer(rider: Rider, alone: boolean): boolean {
    const limitMs = MAX_BACKLOG_MS + this.#host.roundTripMs();
    let shortest: Lane | undefined;
    let openLanes = 0;
    for (const lane of this.#lanes) {
      if (!lane.open) continue;
      if (lane.depth < MAX_DEPTH && lane.backlogMs <= limitMs) {
        lane.add(rider);
        return true;
      }
      openLanes++;
      if (!shortest || lane.depth < shortest.depth) shortest = lane;
    }
    if (!alone && openLanes < this.#maxLanes) this.#openLane();
    // A burst that has filled the pool is served sooner by the lane that is on its way.
    if (!shortest && !(this.#opening && this.#pool.waiting > 0)) return false;
    if (shortest && shortest.depth < MAX_DEPTH) shortest.add(rider);
    else if (this.#queue.size + this.#pool.waiting < this.#limits.maxWaiting) this.#queue.push(rider);
    else rider.refuse(this.#pool.fullError());
    return true;
  }

  /** After the pool was closed, which has failed the reads in flight. */
  close(error: Error): void {
    this.#maxLanes = 0;
    clearInterval(this.#ticker);
    for (const rider of this.#queue.drain()) rider.refuse(error);
  }

  #openLane(): void {
    if (this.#opening) return;
    this.#opening = true;
    this.#pool.acquire({
      refuse: (error) => {
        this.#opening = false;
        // Those who wait keep their own deadlines, which would begin anew in the pool.
        if (hasCode(error, 'POOL_TIMEOUT') && this.#queue.size > 0) this.#openLane();
        else this.#reissueStranded();
      },
      grant: (lease) => {
        const { connection } = lease;
        if (!connection.canPipeline) this.#maxLanes = 0;
        const cleaned = connection.settings === SettingList.EMPTY ? Promise.resolve() : this.#host.clean(connection);
        cleaned
          .then(
            () => this.#addLane(lease),
            () => lease.discard(),
          )
          .then(() => {
            this.#opening = false;
            this.#reissueStranded();
          });
      },
    });
  }

  #addLane(lease: Lease<Connection>): void {
    if (this.#maxLanes === 0) {
      lease.release();
      return;
    }
    const lane = new Lane(lease, this.#laneHost);
    this.#lanes.push(lane);
    this.#ticker ??= outsideScopes(() => setInterval(() => this.#tick(), TICK_MS).unref());
    this.#refill(lane);
  }

  #refill(lane: Lane): void {
    if (!lane.open) {
      if (lane.depth === 0) this.#endLane(lane);
      return;
    }
    while (this.#queue.size > 0 && lane.depth < MAX_DEPTH) {
      const rider = this.#queue.shift() as Rider;
      if (!rider.abandoned) lane.add(rider);
    }
  }

  #tick(): void {
    const stallTicks = 1 + Math.floor((2 * this.#host.roundTripMs()) / TICK_MS);
    for (const lane of this.#lanes) {
      if (!lane.tick(lane.depth === 0 ? 1 : stallTicks)) continue;
      if (lane.depth === 0) this.#endLane(lane);
      else lane.unblock();
    }
    this.#reissueStranded();
    if (this.#lanes.length > 0) return;
    clearInterval(this.#ticker);
    this.#ticker = undefined;
  }

  #reissueStranded(): void {
    if (this.#opening || this.#lanes.some((lane) => lane.open)) return;
    for (const rider of this.#queue.drain()) if (!rider.abandoned) rider.reissue();
  }

  #endLane(lane: Lane): void {
    this.#lanes = this.#lanes.filter((other) => other !== lane);
    lane.end();
  }
}
