/** The peak falls to 1/e in this time, so a node that lost its work is tried again within seconds. */
const DECAY_MS: number = 500;
/** One answer raises the peak at most this many times: a single long query says little about its node. */
const MAX_RISE: number = 16;
/** A rise up to here is always believed, also from a peak of zero. */
const FREE_RISE_MS: number = 10;
/** The share of the gap that a faster answer closes. */
const FALL: number = 0.25;

/** The recent peak of a node's answer times: quick to rise, slower to fall, and decaying while there are no answers. */
export class PeakLatency {
  #peakMs: number = 0;
  #recordedAtMs: number = 0;

  record(durationMs: number, nowMs: number): void {
    const currentMs = this.read(nowMs);
    this.#peakMs =
      durationMs > currentMs
        ? Math.min(durationMs, Math.max(this.#peakMs * MAX_RISE, FREE_RISE_MS))
        : currentMs - (currentMs - durationMs) * FALL;
    this.#recordedAtMs = nowMs;
  }

  /** 0 until the first answer. */
  read(nowMs: number): number {
    return this.#peakMs * Math.exp(Math.min(0, this.#recordedAtMs - nowMs) / DECAY_MS);
  }

  reset(): void {
    this.#peakMs = 0;
  }
}
