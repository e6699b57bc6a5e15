import { FIRST_CONNECT_PAUSE_MS, FORGET_CONNECT_FAILURE_MS, MAX_CONNECT_PAUSE_MS } from './time-limits.js';

/** How a pool's connects have failed since the last that succeeded. Connects that overlap count as one. */
export class ConnectBackoff {
  error: Error | undefined;
  /** No connect should begin before this. */
  untilMs = 0;
  #rounds = 0;
  #failedAtMs = 0;

  failed(error: Error, startedAtMs: number, atMs: number): void {
    this.error = error;
    if (this.#rounds > 0 && startedAtMs < this.#failedAtMs) return;
    this.#failedAtMs = atMs;
    this.untilMs =
      this.#rounds === 0 ? 0 : atMs + Math.min(MAX_CONNECT_PAUSE_MS, FIRST_CONNECT_PAUSE_MS * 2 ** (this.#rounds - 1));
    this.#rounds++;
  }

  clear(): void {
    this.error = undefined;
    this.untilMs = this.#rounds = 0;
  }

  forgetIfOld(atMs: number): void {
    if (atMs - this.#failedAtMs > FORGET_CONNECT_FAILURE_MS) this.clear();
  }
}
