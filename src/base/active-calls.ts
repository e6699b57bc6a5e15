import { outsideScopes } from './async-context.js';
import { nowMs } from './clock.js';
import { Condition } from './condition.js';

const TICK_MS = 20;

/**
 * Counts the calls in progress. Its one timer runs only while there are some: it watches over all of them, and is the
 * only handle of the library that keeps the process alive.
 */
export class ActiveCalls {
  #count = 0;
  #ticker: NodeJS.Timeout | undefined;
  #tickedAtMs = 0;
  #awakeAtTickMs = 0;
  #draining: Condition | undefined;
  readonly #onTick: () => void;

  constructor(onTick: () => void) {
    this.#onTick = onTick;
  }

  begin(): void {
    this.#count++;
    if (this.#ticker) return;
    this.#tickedAtMs = nowMs();
    this.#ticker = outsideScopes(() => setInterval(() => this.#tick(), TICK_MS));
  }

  /** The present, `atMs`, on a clock that stands still while the event loop is stalled. For spans within a call. */
  awakeMs(atMs: number): number {
    return this.#awakeAtTickMs + Math.min(atMs - this.#tickedAtMs, TICK_MS);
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
    const atMs = nowMs();
    this.#awakeAtTickMs = this.awakeMs(atMs);
    this.#tickedAtMs = atMs;
    if (this.#count > 0) this.#onTick();
    else this.#stop();
  }

  #stop(): void {
    clearInterval(this.#ticker);
    this.#ticker = undefined;
  }
}
