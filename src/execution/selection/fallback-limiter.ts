import { ReplicatedDatabaseError } from '../../base/errors.js';
import { WaitQueue } from '../../base/wait-queue.js';
import type { PoolLimits } from '../../config/settings.js';
import type { Call } from '../call.js';

/** Gives back a place among the displaced reads. Call it once. */
export type Permit = () => void;

interface Waiter {
  resolve(permit: Permit): void;
  reject(error: unknown): void;
}

/** Bounds how many reads displaced from one pool run at once. The others wait as they would for a connection. */
export class FallbackLimiter {
  #free: number;
  readonly #waiters: WaitQueue<Waiter>;
  readonly #maxWaiting: number;
  readonly #limit: string;

  constructor(pool: string, maxConcurrent: number, { acquireTimeoutMs, maxWaiting }: PoolLimits) {
    this.#free = maxConcurrent;
    this.#maxWaiting = maxWaiting;
    this.#limit = `${maxConcurrent} reads displaced from "${pool}" are running (pools.${pool}.fallback.maxConcurrent)`;
    const message = `${this.#limit}, and none ended in time for this one (${acquireTimeoutMs} ms)`;
    this.#waiters = new WaitQueue(acquireTimeoutMs, ({ reject }) =>
      reject(new ReplicatedDatabaseError('POOL_TIMEOUT', message)),
    );
  }

  tryTake(): Permit | undefined {
    if (this.#free === 0) return undefined;
    this.#free--;
    return this.#giveBack;
  }

  /** After `tryTake` has failed. */
  wait(call: Call): Promise<Permit> {
    return new Promise((resolve, reject) => {
      if (this.#waiters.size >= this.#maxWaiting) {
        throw new ReplicatedDatabaseError('POOL_FULL', `${this.#limit}, and ${this.#maxWaiting} more wait`);
      }
      const entry = this.#waiters.push({ resolve, reject });
      call.onCancel(() => {
        this.#waiters.remove(entry);
        reject(call.cancellation?.reason);
      });
    });
  }

  close(error: Error): void {
    for (const { reject } of this.#waiters.drain()) reject(error);
  }

  readonly #giveBack: Permit = () => {
    const next = this.#waiters.shift();
    if (next) next.resolve(this.#giveBack);
    else this.#free++;
  };
}
