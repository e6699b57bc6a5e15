import { createPool, type Pool } from 'generic-pool';
import { outsideScopes } from '../base/async-context.js';
import { nowMs } from '../base/clock.js';
import { describeError, ReplicatedDatabaseError, toError } from '../base/errors.js';
import { type QueueEntry, WaitQueue } from '../base/wait-queue.js';
import type { PoolLimits } from '../config/settings.js';
import { ConnectFailure } from '../engines/open-connection.js';
import { ConnectBackoff } from './connect-backoff.js';
import type { Borrower, Poolable } from './lease.js';
import { type Slot, SlotLease } from './slot.js';
import { MAX_SWEEP_INTERVAL_MS } from './time-limits.js';

const LIFETIME_JITTER = 0.2;

export interface PoolCounts {
  readonly total: number;
  readonly idle: number;
  readonly waiting: number;
  /** How often a borrower has found every connection taken. */
  readonly waits: number;
}

/**
 * The connections of one node. generic-pool stores them and keeps their number; waiters stay here, where they can
 * withdraw and be told why a connect failed. It is only ever asked for what it can give without queueing.
 *
 * While connects fail, borrowers queue for the connections that work. With none, they are told why.
 */
export class ConnectionPool<C extends Poolable> {
  readonly #name: string;
  readonly #limits: PoolLimits;
  readonly #open: (signal: AbortSignal) => Promise<C>;
  readonly #store: Pool<Slot<C>>;
  readonly #waiters: WaitQueue<Borrower<C>>;
  readonly #filled = new Set<Slot<C>>();
  readonly #opening = new Set<AbortController>();
  readonly #closing = new Set<Promise<void>>();
  readonly #backoff = new ConnectBackoff();
  #retryTimer: NodeJS.Timeout | undefined;
  /** Failed connects that no borrower has been told of, as one beside them may yet succeed. */
  #untold = 0;
  #requested = 0;
  #leased = 0;
  #waits = 0;
  #epoch = 0;
  #sweeper: NodeJS.Timeout | undefined;
  #closedWith: Error | undefined;

  /** `open` must settle within its own deadline, and soon after its signal aborts. */
  constructor(name: string, limits: PoolLimits, open: (signal: AbortSignal) => Promise<C>) {
    this.#name = name;
    this.#limits = limits;
    this.#open = open;
    this.#waiters = new WaitQueue(limits.acquireTimeoutMs, (borrower) => borrower.refuse(this.timeoutError()));
    // No `min`: generic-pool would refill it in a tight loop while the node is down.
    this.#store = createPool(
      { create: () => this.#createSlot(), destroy: async (slot) => this.#empty(slot) },
      { max: limits.max, fifo: false },
    );
  }

  /** Borrowers that no connection is on its way to. */
  get waiting(): number {
    return Math.max(0, this.#waiters.size - this.#requested);
  }

  /** Whether a borrower would get a connection without queueing behind other work. */
  get hasRoom(): boolean {
    if (this.#backoff.error && nowMs() < this.#backoff.untilMs) return this.#waiters.size < this.#countWorking().idle;
    return this.#waiters.size + this.#leased < this.#limits.max;
  }

  counts(): PoolCounts {
    const live = [...this.#filled].filter((slot) => !slot.connection?.dead);
    const idle = live.filter((slot) => slot.idleSinceMs !== undefined).length;
    return { total: live.length, idle, waiting: this.waiting, waits: this.#waits };
  }

  /** Returns a ticket to `withdraw` with, unless the borrower was refused at once. */
  acquire(borrower: Borrower<C>): QueueEntry<Borrower<C>> | undefined {
    const demand = this.#waiters.size + this.#leased;
    const full = demand >= this.#limits.max + this.#limits.maxWaiting;
    if (this.#closedWith || full) {
      borrower.refuse(this.#closedWith ?? this.fullError());
      return undefined;
    }
    if (demand >= this.#limits.max) this.#waits++;
    const ticket = this.#waiters.push(borrower);
    this.#serveWaiters();
    return ticket;
  }

  withdraw(ticket: QueueEntry<Borrower<C>>): void {
    this.#waiters.remove(ticket);
  }

  /** Opens connections up to `min`. Call it while the node is known to answer. */
  fill(): void {
    if (this.#closedWith || this.#limits.min === 0 || this.counts().total >= this.#limits.min) return;
    if (nowMs() < this.#backoff.untilMs) return;
    while (this.#leased + this.#requested < this.#limits.min) this.#request();
  }

  /** Closes idle connections now, and the others when they come back: all, or those that `which` picks. */
  retire(which?: (connection: C) => boolean): void {
    if (!which) this.#startEpoch();
    else for (const slot of this.#filled) slot.expired ||= which(slot.connection as C);
    this.#sweep();
    if (!this.#closedWith) this.#serveWaiters();
  }

  /** Fails everything that waits or runs. The pool stays usable. */
  destroyConnections(error: Error): void {
    this.#startEpoch();
    for (const borrower of this.#waiters.drain()) borrower.refuse(error);
    for (const opening of this.#opening) opening.abort(error);
    for (const slot of [...this.#filled]) slot.connection?.destroy(error);
    this.#sweep();
  }

  /** Whatever still waits or runs fails with `error`. */
  async close(error: Error): Promise<void> {
    this.#closedWith = error;
    clearInterval(this.#sweeper);
    clearTimeout(this.#retryTimer);
    this.retire();
    this.destroyConnections(error);
    for (const slot of [...this.#filled]) this.#empty(slot);
    await Promise.all(this.#closing);
  }

  timeoutError(): Error {
    const { acquireTimeoutMs, max } = this.#limits;
    const { error } = this.#backoff;
    return new ReplicatedDatabaseError(
      'POOL_TIMEOUT',
      `No connection to ${this.#name} came free within ${acquireTimeoutMs} ms (pool.acquireTimeoutMs): ` +
        `${this.#leased} of ${max} in use, ${this.#opening.size} connecting, ${this.waiting} more waiting` +
        (error ? `. New connections fail: ${describeError(error)}` : ''),
      error?.cause,
    );
  }

  fullError(): Error {
    const { max, maxWaiting } = this.#limits;
    const message = `All ${max} connections to ${this.#name} are in use and ${maxWaiting} callers wait (pool.maxWaiting)`;
    return new ReplicatedDatabaseError('POOL_FULL', message);
  }

  /** The next connects may meet another server, or use another login. */
  #startEpoch(): void {
    this.#epoch++;
    this.#untold = 0;
    this.#backoff.clear();
  }

  #serveWaiters(): void {
    const wanted = this.#backoff.error ? this.#limitWhileFailing(this.#backoff.error) : Infinity;
    const { max } = this.#limits;
    while (this.#requested < Math.min(wanted, this.#waiters.size) && this.#requested + this.#leased < max)
      this.#request();
  }

  /** How many requests may be under way: one for each idle connection, and one connect when its pause is over. */
  #limitWhileFailing(error: Error): number {
    const { total, idle } = this.#countWorking();
    // A node that is down or full may be back at any moment, and the cluster spaces out the calls to it.
    if (total === 0 && !failedAs(error, 'refused')) return Infinity;
    const pauseMs = this.#backoff.untilMs - nowMs();
    if (pauseMs <= 0) return idle + 1;
    if (total === 0 && this.#opening.size === 0) for (const borrower of this.#waiters.drain()) borrower.refuse(error);
    else if (this.#waiters.size > 0) this.#retryTimer ??= outsideScopes(() => setTimeout(this.#retry, pauseMs).unref());
    return idle;
  }

  readonly #retry = (): void => {
    this.#retryTimer = undefined;
    this.#serveWaiters();
  };

  #countWorking(): { total: number; idle: number } {
    const working = [...this.#filled].filter(this.#isUsable);
    return { total: working.length, idle: working.filter((slot) => slot.idleSinceMs !== undefined).length };
  }

  #onConnectFailed(error: Error, startedAtMs: number): void {
    this.#backoff.failed(error, startedAtMs, nowMs());
    if (this.#countWorking().total > 0) return;
    this.#untold++;
    // A connection limit turns the late ones away before those that it has let in are ready.
    if (failedAs(error, 'busy') && this.#opening.size > 0) return;
    for (; this.#untold > 0; this.#untold--) this.#waiters.shift()?.refuse(error);
  }

  #request(): void {
    this.#requested++;
    this.#store.acquire().then((slot) => {
      this.#requested--;
      const usable = this.#isUsable(slot);
      this.#dispatch(slot, usable);
      // After a failure only one connect was let through; the others may follow now.
      if (usable) this.#serveWaiters();
    });
  }

  #dispatch(slot: Slot<C>, usable: boolean): void {
    if (!usable) {
      this.#store.destroy(slot);
      this.#serveWaiters();
      return;
    }
    const borrower = this.#waiters.shift();
    if (borrower) {
      slot.idleSinceMs = undefined;
      this.#leased++;
      borrower.grant(new SlotLease(slot, this.#isUsable, this.#takeBack));
    } else {
      slot.idleSinceMs ??= nowMs();
      this.#store.release(slot);
    }
  }

  readonly #takeBack = (slot: Slot<C>, reusable: boolean): void => {
    this.#leased--;
    this.#dispatch(slot, reusable && this.#isUsable(slot));
  };

  readonly #isUsable = (slot: Slot<C>): boolean =>
    slot.connection !== undefined && !slot.connection.dead && slot.epoch === this.#epoch && !slot.expired;

  /** Never rejects: generic-pool would try again at once, and tell nobody. */
  async #createSlot(): Promise<Slot<C>> {
    const { maxLifetimeMs, idleTimeoutMs } = this.#limits;
    const epoch = this.#epoch;
    const opening = new AbortController();
    this.#opening.add(opening);
    let connection: C | undefined;
    const startedAtMs = nowMs();
    try {
      connection = await this.#open(opening.signal).finally(() => this.#opening.delete(opening));
      this.#untold = 0;
      this.#backoff.clear();
    } catch (error) {
      if (!opening.signal.aborted) this.#onConnectFailed(toError(error), startedAtMs);
    }
    const expiresAtMs = nowMs() + maxLifetimeMs * (1 - LIFETIME_JITTER * Math.random());
    const slot: Slot<C> = { connection, epoch, expiresAtMs, expired: false, idleSinceMs: nowMs() };
    if (connection) this.#filled.add(slot);
    if (this.#closedWith) this.#empty(slot);
    else {
      const intervalMs = Math.min(MAX_SWEEP_INTERVAL_MS, Math.max(10, Math.min(idleTimeoutMs, maxLifetimeMs) / 4));
      this.#sweeper ??= outsideScopes(() => setInterval(() => this.#sweep(), intervalMs).unref());
    }
    return slot;
  }

  #sweep(): void {
    const atMs = nowMs();
    this.#backoff.forgetIfOld(atMs);
    for (const slot of this.#filled) {
      // An old connection is better than none.
      if (atMs >= slot.expiresAtMs && !this.#backoff.error) slot.expired = true;
      if (slot.idleSinceMs === undefined) continue;
      const surplus = atMs - slot.idleSinceMs >= this.#limits.idleTimeoutMs && this.#filled.size > this.#limits.min;
      if (surplus || !this.#isUsable(slot)) this.#empty(slot);
    }
    if (this.#filled.size > 0 || this.#backoff.error) return;
    // The timer would keep an instance that nobody closed from being collected.
    clearInterval(this.#sweeper);
    this.#sweeper = undefined;
  }

  #empty(slot: Slot<C>): void {
    const { connection } = slot;
    if (!connection) return;
    slot.connection = undefined;
    this.#filled.delete(slot);
    const closed: Promise<void> = connection.close().then(() => void this.#closing.delete(closed));
    this.#closing.add(closed);
  }
}

function failedAs(error: Error, kind: ConnectFailure['kind']): boolean {
  return error instanceof ConnectFailure && error.kind === kind;
}
