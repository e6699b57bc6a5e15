import { PeakLatency } from './peak-latency.js';

/** The work on one node. */
export class NodeLoad {
  readonly peak: PeakLatency = new PeakLatency();
  /** Statements running or waiting, and connections held. */
  inFlight = 0;
  /** Statements answered. */
  queries = 0;
  /** What the other app servers report. */
  fleetInFlight = 0;
  fleetLatencyMs = 0;
  answeredAtMs = Number.NEGATIVE_INFINITY;
  /** Set while its pool is full and no connection comes free. */
  stuckSinceAwakeMs: number | undefined;
  /** When a caller last got one of its connections. */
  grantedAtAwakeMs = 0;
  /** Statements that wait for the node. */
  #awaited = 0;
  #awaitedSinceMs = 0;
  #lastAskedAtMs = 0;

  asked(atMs: number): void {
    if (this.#awaited++ === 0) this.#awaitedSinceMs = atMs;
    this.#lastAskedAtMs = atMs;
  }

  /** Once for each `asked`. */
  settled(): void {
    this.#awaited--;
  }

  /** Whether statements have waited `limitMs` without a sign of life. A lone long query earns more patience. */
  isOverdue(atMs: number, limitMs: number): boolean {
    if (this.#awaited === 0) return false;
    const quietMs = atMs - Math.max(this.#awaitedSinceMs, this.answeredAtMs);
    return quietMs > Math.max(limitMs, Math.min(2 * limitMs, (atMs - this.#lastAskedAtMs) / 4));
  }
}
