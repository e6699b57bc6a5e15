import { ReplicatedDatabaseError } from '../../base/errors.js';
import { WaitQueue } from '../../base/wait-queue.js';
import type { PoolLimits } from '../../config/settings.js';
import type { Call } from '../call.js';

interface Waiter {
  admit(): void;
  refuse(error: unknown): void;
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
    this.#waiters = new WaitQueue(acquireTimeoutMs, (waiter) =>
      waiter.refuse(
        new ReplicatedDatabaseError(
          'POOL_TIMEOUT',
          `${this.#limit}, and none ended in time for this one (${acquireTimeoutMs} ms)`,
        ),
      ),
    );
  }

  tryTake(call: Call): boolean {
    if (call.releasePermit) return true;
    if (this.#free === 0) return false;
    this.#free--;
    this.#hand(call);
    return true;
  }

  take(call: Call): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.tryTake(call)) return resolve();
      if (this.#waiters.size >= this.#maxWaiting) {
        throw new ReplicatedDatabaseError('POOL_FULL', `${this.#limit}, and ${this.#maxWaiting} more wait`);
      }
      const admit = (): void => {
        this.#hand(call);
        resolve();
      };
      const ticket = this.#waiters.push({ admit, refuse: reject });
      call.onCancel = (): void => {
        this.#waiters.remove(ticket);
        reject(call.cancellation?.reason);
      };
    });
  }

  close(error: Error): void {
    for (const waiter of this.#waiters.drain()) waiter.refuse(error);
  }

  #hand(call: Call): void {
    call.releasePermit = (): void => {
      call.releasePermit = undefined;
      const next = this.#waiters.shift();
      if (next) next.admit();
      else this.#free++;
    };
  }
}
