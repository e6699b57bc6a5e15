/** Doubles from here. The first failure costs no pause, as it may have been a single one. */
const FIRST_PAUSE_MS = 25;
/** The longest that callers are kept from connecting after the cause has gone. */
const MAX_PAUSE_MS = 1000;
/** With no connect tried for this long, nothing is known any more. */
const FORGET_AFTER_MS = 60_000;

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
    this.untilMs = this.#rounds === 0 ? 0 : atMs + Math.min(MAX_PAUSE_MS, FIRST_PAUSE_MS * 2 ** (this.#rounds - 1));
    this.#rounds++;
  }

  clear(): void {
    this.error = undefined;
    this.untilMs = this.#rounds = 0;
  }

  forgetIfOld(atMs: number): void {
    if (atMs - this.#failedAtMs > FORGET_AFTER_MS) this.clear();
  }
}
