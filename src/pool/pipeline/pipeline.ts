import { outsideScopes } from '../../base/async-context.js';
import { holdAwakeClock, releaseAwakeClock } from '../../base/clock.js';
import { hasCode } from '../../base/errors.js';
import { WaitQueue } from '../../base/wait-queue.js';
import type { PoolLimits } from '../../config/settings.js';
import type { Connection } from '../../engines/connection.js';
import type { ConnectionPool } from '../connection-pool.js';
import type { Lease } from '../lease.js';
import type { LeasedConnection } from '../leased-connection.js';
import { NO_STEPS } from '../setting-steps.js';
import { MAX_BACKLOG_MS, PIPELINE_TICK_MS } from '../time-limits.js';
import { PipelinedConnection, type PipelinedConnectionHost, type PipelinedRead } from './pipelined-connection.js';

const MAX_DEPTH = 64;

export interface PipelineHost {
  roundTripMs(): number;
  own(lease: Lease<Connection>): LeasedConnection;
}

/**
 * Runs the quick reads of one pool over a few of its connections. Fewer connections mean larger batches for each system
 * call, so one is added only when the others fall behind, and never beyond half of the pool.
 */
export class Pipeline {
  readonly #pool: ConnectionPool<Connection>;
  readonly #limits: PoolLimits;
  readonly #host: PipelineHost;
  readonly #connectionHost: PipelinedConnectionHost;
  readonly #queue: WaitQueue<PipelinedRead>;
  #connections: PipelinedConnection[] = [];
  #maxConnections: number;
  #opening = false;
  #ticker: NodeJS.Timeout | undefined;

  constructor(pool: ConnectionPool<Connection>, limits: PoolLimits, host: PipelineHost) {
    this.#pool = pool;
    this.#limits = limits;
    this.#host = host;
    this.#maxConnections = Math.floor(limits.max / 2);
    this.#queue = new WaitQueue(limits.acquireTimeoutMs, (read) => read.refuse(pool.timeoutError()));
    this.#connectionHost = { roundTripMs: host.roundTripMs, onReadEnded: (pipelined) => this.#refill(pipelined) };
  }

  get waiting(): number {
    return this.#queue.size;
  }

  get idleConnections(): number {
    return this.#connections.filter((pipelined) => pipelined.depth === 0 && pipelined.open).length;
  }

  /** False if the read should use the pool instead. A read that is `alone` on its node takes no connection for the pipeline. */
  offer(read: PipelinedRead, alone: boolean): boolean {
    const limitMs = MAX_BACKLOG_MS + this.#host.roundTripMs();
    let best: PipelinedConnection | undefined;
    let bestSteps = NO_STEPS;
    let openCount = 0;
    const keepsUp = ({ depth, backlogMs }: PipelinedConnection): boolean => depth < MAX_DEPTH && backlogMs <= limitMs;
    for (const pipelined of this.#connections) {
      if (!pipelined.open) continue;
      openCount++;
      const steps = pipelined.stepsFor(read);
      if (!steps) continue;
      if (steps.commands.length === 0 && keepsUp(pipelined)) {
        pipelined.add(read, steps);
        return true;
      }
      if (best && (keepsUp(best) || pipelined.depth >= best.depth)) continue;
      best = pipelined;
      bestSteps = steps;
    }
    if (!alone && openCount < this.#maxConnections && !(best && keepsUp(best))) this.#openConnection(read);
    // A burst that has filled the pool is served sooner by the pipelined connection that is on its way.
    if (!best && !(this.#opening && this.#pool.waiting > 0)) return false;
    if (best && best.depth < MAX_DEPTH) best.add(read, bestSteps);
    else if (this.#queue.size + this.#pool.waiting < this.#limits.maxWaiting) this.#queue.push(read);
    else read.refuse(this.#pool.fullError());
    return true;
  }

  /** After the pool was closed, which has failed the reads in flight. */
  close(error: Error): void {
    this.#maxConnections = 0;
    this.#stopTicker();
    for (const read of this.#queue.drain()) read.refuse(error);
  }

  /** It starts with the settings of the read that it is opened for. */
  #openConnection(read: PipelinedRead): void {
    if (this.#opening) return;
    this.#opening = true;
    this.#pool.acquire({
      refuse: (error) => {
        this.#opening = false;
        // Those who wait keep their own deadlines, which would begin anew in the pool.
        if (hasCode(error, 'POOL_TIMEOUT') && this.#queue.size > 0) this.#openConnection(read);
        else this.#reissueStranded();
      },
      grant: (granted) => {
        const lease = this.#host.own(granted);
        const { connection } = lease;
        if (!connection.canPipeline) this.#maxConnections = 0;
        const steps = this.#maxConnections === 0 ? NO_STEPS : read.settingSteps(connection);
        const setUp = (): Promise<void> => lease.applySettings(read.settings, steps);
        (steps === NO_STEPS ? Promise.resolve() : read.caller.runInAsyncScope(setUp))
          .then(
            () => this.#addConnection(lease),
            () => lease.discard(),
          )
          .then(() => {
            this.#opening = false;
            this.#reissueStranded();
          });
      },
    });
  }

  #addConnection(lease: LeasedConnection): void {
    if (this.#maxConnections === 0) {
      void lease.release();
      return;
    }
    const pipelined = new PipelinedConnection(lease, this.#connectionHost);
    this.#connections.push(pipelined);
    if (!this.#ticker) {
      holdAwakeClock();
      this.#ticker = outsideScopes(() => setInterval(() => this.#tick(), PIPELINE_TICK_MS).unref());
    }
    this.#refill(pipelined);
  }

  #refill(pipelined: PipelinedConnection): void {
    if (!pipelined.open) {
      if (pipelined.depth === 0) this.#endConnection(pipelined);
      return;
    }
    while (this.#queue.size > 0 && pipelined.depth < MAX_DEPTH) {
      const read = this.#queue.shift() as PipelinedRead;
      if (read.abandoned) continue;
      const steps = pipelined.stepsFor(read);
      if (steps) pipelined.add(read, steps);
      else read.reissue();
    }
  }

  #tick(): void {
    const blockedMs = 2 * (PIPELINE_TICK_MS + this.#host.roundTripMs());
    for (const pipelined of this.#connections) {
      if (pipelined.quietMs <= (pipelined.depth === 0 ? PIPELINE_TICK_MS : blockedMs)) continue;
      if (pipelined.depth === 0) this.#endConnection(pipelined);
      else pipelined.unblock();
    }
    // While connects fail the pool is smaller than its size, and steady reads would keep all of it from other work.
    const hasAll = this.#pool.waiting > 0 && this.#pool.counts().total <= this.#connections.length;
    if (hasAll) this.#connections.at(-1)?.drain();
    this.#reissueStranded();
    if (this.#connections.length === 0) this.#stopTicker();
  }

  #stopTicker(): void {
    if (this.#ticker) releaseAwakeClock();
    clearInterval(this.#ticker);
    this.#ticker = undefined;
  }

  #reissueStranded(): void {
    if (this.#opening || this.#connections.some((pipelined) => pipelined.open)) return;
    for (const read of this.#queue.drain()) if (!read.abandoned) read.reissue();
  }

  #endConnection(pipelined: PipelinedConnection): void {
    this.#connections = this.#connections.filter((other) => other !== pipelined);
    pipelined.end();
  }
}
