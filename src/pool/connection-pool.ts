import { createPool, type Pool } from 'generic-pool';
import { nowMs } from '../base/clock.js';
import { ReplicatedDatabaseError, toError } from '../base/errors.js';
import { type QueueEntry, WaitQueue } from '../base/wait-queue.js';
import type { PoolLimits } from '../config/settings.js';
import type { Borrower, Lease, Poolable } from './lease.js';

const MAX_SWEEP_INTERVAL_MS = 1000;
const LIFETIME_JITTER = 0.2;

/** What generic-pool holds. It cannot drop an idle resource or report a failed one, so a slot may be empty. */
interface Slot<C> {
  connection: C | undefined;
  readonly epoch: number;
  readonly expiresAtMs: number;
  /** Set by the sweep, which keeps the clock off the path of a query. */
  expired: boolean;
  /** Undefined while it is leased. */
  idleSinceMs: number | undefined;
}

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
    while (this.#leased + this.#requested < this.#limits.min) this.#request();
  }

  /** Closes idle connections now, and the others when they come back: all, or those that `which` picks. */
  retire(which?: (connection: C) => boolean): void {
    if (!which) this.#epoch++;
    else for (const slot of this.#filled) slot.expired ||= which(slot.connection as C);
    this.#sweep();
  }

  /** Fails everything that waits or runs. The pool stays usable. */
  destroyConnections(error: Error): void {
    this.#epoch++;
    for (const borrower of this.#waiters.drain()) borrower.refuse(error);
    for (const opening of this.#opening) opening.abort(error);
    for (const slot of [...this.#filled]) slot.connection?.destroy(error);
    this.#sweep();
  }

  /** Whatever still waits or runs fails with `error`. */
  async close(error: Error): Promise<void> {
    this.#closedWith = error;
    clearInterval(this.#sweeper);
    this.retire();
    this.destroyConnections(error);
    for (const slot of [...this.#filled]) this.#empty(slot);
    await Promise.all(this.#closing);
  }

  timeoutError(): Error {
    const { acquireTimeoutMs, max } = this.#limits;
    return new ReplicatedDatabaseError(
      'POOL_TIMEOUT',
      `No connection to ${this.#name} came free within ${acquireTimeoutMs} ms (pool.acquireTimeoutMs): ` +
        `${this.#leased} of ${max} in use, ${this.#opening.size} connecting, ${this.waiting} more waiting`,
    );
  }

  fullError(): Error {
    const { max, maxWaiting } = this.#limits;
    const message = `All ${max} connections to ${this.#name} are in use and ${maxWaiting} callers wait (pool.maxWaiting)`;
    return new ReplicatedDatabaseError('POOL_FULL', message);
  }

  #serveWaiters(): void {
    while (this.#requested < this.#waiters.size && this.#requested + this.#leased < this.#limits.max) this.#request();
  }

  #request(): void {
    this.#requested++;
    this.#store.acquire().then((slot) => {
      this.#requested--;
      this.#dispatch(slot, this.#isUsable(slot));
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

  /** Never rejects: generic-pool would try again at once, and tell nobody. Each failure ends one wait instead. */
  async #createSlot(): Promise<Slot<C>> {
    const { maxLifetimeMs, idleTimeoutMs } = this.#limits;
    const epoch = this.#epoch;
    const opening = new AbortController();
    this.#opening.add(opening);
    let connection: C | undefined;
    try {
      connection = await this.#open(opening.signal);
    } catch (error) {
      if (!opening.signal.aborted) this.#waiters.shift()?.refuse(toError(error));
    }
    this.#opening.delete(opening);
    const expiresAtMs = nowMs() + maxLifetimeMs * (1 - LIFETIME_JITTER * Math.random());
    const slot: Slot<C> = { connection, epoch, expiresAtMs, expired: false, idleSinceMs: nowMs() };
    if (connection) this.#filled.add(slot);
    if (this.#closedWith) this.#empty(slot);
    else {
      const intervalMs = Math.min(MAX_SWEEP_INTERVAL_MS, Math.max(10, Math.min(idleTimeoutMs, maxLifetimeMs) / 4));
      this.#sweeper ??= setInterval(() => this.#sweep(), intervalMs).unref();
    }
    return slot;
  }

  #sweep(): void {
    const atMs = nowMs();
    for (const slot of this.#filled) {
      if (atMs >= slot.expiresAtMs) slot.expired = true;
      if (slot.idleSinceMs === undefined) continue;
      const surplus = atMs - slot.idleSinceMs >= this.#limits.idleTimeoutMs && this.#filled.size > this.#limits.min;
      if (surplus || !this.#isUsable(slot)) this.#empty(slot);
    }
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

class SlotLease<C> implements Lease<C> {
  readonly connection: C;
  #slot: Slot<C> | undefined;
  readonly #isUsable: (slot: Slot<C>) => boolean;
  readonly #takeBack: (slot: Slot<C>, reusable: boolean) => void;

  constructor(slot: Slot<C>, isUsable: (slot: Slot<C>) => boolean, takeBack: (slot: Slot<C>, reuse: boolean) => void) {
    this.connection = slot.connection as C;
    this.#slot = slot;
    this.#isUsable = isUsable;
    this.#takeBack = takeBack;
  }

  get retired(): boolean {
    return !this.#slot || !this.#isUsable(this.#slot);
  }

  release(): void {
    this.#end(true);
  }

  discard(): void {
    this.#end(false);
  }

  #end(reusable: boolean): void {
    const slot = this.#slot;
    this.#slot = undefined;
    if (slot) this.#takeBack(slot, reusable);
  }
}
