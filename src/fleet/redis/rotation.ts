const MAX_BLOCK = 1_000_000;

/**
 * This process's share of a rotation that the fleet counts together. It leases as many turns as it has lately used.
 * When they run out it goes on counting, and pays for those turns with its next lease.
 */
export class Rotation {
  #next: number | undefined;
  /** Negative when it is overdrawn. */
  #left = 0;
  #takenLately = 0;
  #skip: number;

  /**
   * The first lease passes over `skip` turns, which should be random. A process ends with turns unused, so
   * short-lived ones that all do the same could otherwise all begin with the same node.
   */
  constructor(skip: number) {
    this.#skip = skip;
  }

  /** Undefined without a lease. */
  take(): number | undefined {
    if (this.#next === undefined) return undefined;
    this.#left--;
    this.#takenLately++;
    return this.#next++;
  }

  /** How many turns to lease now; asked once for each exchange. */
  demand(): number {
    const block = Math.min(Math.max(this.#takenLately, 1), MAX_BLOCK);
    this.#takenLately = 0;
    return this.#left > 0 ? 0 : block - this.#left + this.#skip;
  }

  /** The `count` turns before `end` are ours. */
  grant(count: number, end: number): void {
    this.#left += count - this.#skip;
    this.#skip = 0;
    this.#next = end - this.#left;
  }

  forfeit(): void {
    this.#next = undefined;
    this.#left = this.#takenLately = 0;
  }
}
