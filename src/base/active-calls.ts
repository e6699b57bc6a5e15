import { outsideScopes } from './async-context.js';
import { holdAwakeClock, nowMs, releaseAwakeClock } from './clock.js';
import { Condition } from './condition.js';

const TICK_MS = 20;

/**
 * Counts the calls in progress. Its one timer runs only while there are some: it watches over all of them, and is the
 * only handle of the library that keeps the process alive.
 */
export class ActiveCalls {
  #count = 0;
  #ticker: NodeJS.Timeout | undefined;
  #draining: Condition | undefined;
  readonly #onTick: () => void;

  constructor(onTick: () => void) {
    this.#onTick = onTick;
  }

  get busy(): boolean {
    return this.#count > 0;
  }

  begin(): void {
    this.#count++;
    if (this.#ticker) return;
    holdAwakeClock();
    this.#ticker = outsideScopes(() => setInterval(() => this.#tick(), TICK_MS));
  }

  end(): void {
    this.#count--;
    this.#draining?.notify();
  }

  async during<T>(work: () => Promise<T>): Promise<T> {
    this.begin();
    try {
      return await work();
    } finally {
      this.end();
    }
  }

  /** Waits for the calls in progress, up to `timeoutMs`; then runs `last`, and stops the timer. */
  async finish(timeoutMs: number, last: () => Promise<void>): Promise<void> {
    const deadlineAtMs = nowMs() + timeoutMs;
    this.#draining = new Condition();
    this.begin();
    while (this.#count > 1 && nowMs() < deadlineAtMs) await this.#draining.next(deadlineAtMs - nowMs());
    await last();
    // What is still held, such as a stream that nobody reads, must not keep the process alive.
    this.#count = Number.NEGATIVE_INFINITY;
    this.#stop();
  }

  #tick(): void {
    if (this.#count > 0) this.#onTick();
    else this.#stop();
  }

  #stop(): void {
    if (this.#ticker) releaseAwakeClock();
    clearInterval(this.#ticker);
    this.#ticker = undefined;
  }
}
