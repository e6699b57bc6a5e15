/**
 * The load on one node that is worth telling. Others hear of it late and all at once, so raw counts of short
 * statements would send the fleet back and forth as a herd. Work that lasts is told as it is; the rest is averaged,
 * the more slowly the more servers react to it.
 */
export class LoadGauge {
  #inFlight = 0;
  #answered = 0;
  #passing = 0;

  /** `answered` counts all statements so far. */
  sample(inFlight: number, answered: number, servers: number): number {
    const lasting = Math.min(inFlight, Math.max(0, this.#inFlight - (answered - this.#answered)));
    this.#passing += (inFlight - lasting - this.#passing) / servers;
    this.#inFlight = inFlight;
    this.#answered = answered;
    return lasting + this.#passing;
  }
}
