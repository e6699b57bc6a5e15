import { MAX_DISTRUST_MS, QUICK_MS, SLOW_MS, VERY_SLOW_MS } from './time-limits.js';

const CREDIT_TO_PIPELINE = 4;
const MAX_CREDIT = 16;
const MIN_PENALTY = 50;
const MAX_PENALTY = 3200;
const RUNS_TO_FORGIVE = 5000;

/** How the texts of one shape have behaved, and so whether they may share a connection. */
export class SpeedProfile {
  /** A statement of this shape has been answered. */
  answered = false;
  #credit = 0;
  #penalty = MIN_PENALTY;
  #runsSinceSlow = 0;
  #distrustedUntilMs = 0;

  /** It has not been slow lately, so little is lost if it is run in vain. */
  get brief(): boolean {
    return this.answered && this.#credit >= 0;
  }

  get quick(): boolean {
    return this.#credit >= CREDIT_TO_PIPELINE;
  }

  /** A shape that is slow for some values must show ever longer runs of quick answers before it is trusted again. */
  record(excessMs: number, atMs: number): void {
    this.answered = true;
    if (excessMs > SLOW_MS) {
      if (this.quick) this.#penalty = Math.min(this.#penalty * 4, MAX_PENALTY);
      if (excessMs > VERY_SLOW_MS) this.#distrustedUntilMs = atMs + Math.min(10 * excessMs, MAX_DISTRUST_MS);
      this.#credit = -this.#penalty;
      this.#runsSinceSlow = 0;
      return;
    }
    if (atMs < this.#distrustedUntilMs) return;
    if (++this.#runsSinceSlow === RUNS_TO_FORGIVE) this.#penalty = MIN_PENALTY;
    if (excessMs <= QUICK_MS) this.#credit = Math.min(this.#credit + 1, MAX_CREDIT);
    else if (this.#credit > 0) this.#credit--;
  }
}
