import { comparable, type Position, reaches } from '../../engines/position.js';

const MAX_SAMPLES = 512;

interface Sample {
  readonly atMs: number;
  readonly position: Position;
}

/**
 * Lag is the age of the oldest position of the primary that a replica has not reached. Unlike the servers' own
 * figures, that is right on an idle primary, a disconnected standby and a stopped SQL thread.
 */
export class LagMeter {
  #samples: Sample[] = [];
  #serverId: string | undefined;
  #sampledAtMs = 0;
  readonly #intervalMs: number;

  constructor(intervalMs: number) {
    this.#intervalMs = intervalMs;
  }

  sample(serverId: string, position: Position, atMs: number): void {
    // What a new primary never got, no replica will reach.
    if (serverId !== this.#serverId) this.#samples = this.#samples.filter((old) => reaches(position, old.position));
    this.#serverId = serverId;
    this.#sampledAtMs = atMs;
    const last = this.#samples.at(-1);
    if (last && reaches(last.position, position)) return;
    if (this.#samples.length >= MAX_SAMPLES) {
      this.#samples = this.#samples.filter((_, index) => index % 2 === 0 || index >= MAX_SAMPLES / 2);
    }
    this.#samples.push({ atMs, position });
  }

  /** `behindMs`, the server's own figure, covers the time before the first sample. Undefined when it cannot be told. */
  measure(applied: Position | undefined, atMs: number, behindMs: number | undefined): number | undefined {
    const [first] = this.#samples;
    if (!applied || !first || !comparable(applied, first.position)) return undefined;
    const oldestMissing = this.#samples[this.#samples.findLastIndex(({ position }) => reaches(applied, position)) + 1];
    if (!oldestMissing) return 0;
    // While the primary is down nothing is written, so the replicas fall no further behind.
    const lagMs = Math.min(atMs, this.#sampledAtMs + this.#intervalMs) - oldestMissing.atMs;
    return Math.round(Math.max(0, lagMs, oldestMissing === first ? (behindMs ?? 0) : 0));
  }
}
