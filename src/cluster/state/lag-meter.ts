import { comparable, merge, type Position, reaches } from '../../engines/position.js';
import type { Report } from '../../engines/report.js';
import { PRESUMED_LAG_MS } from '../time-limits.js';

const MAX_SAMPLES = 512;

interface Sample {
  readonly atMs: number;
  readonly position: Position;
}

export interface Lag {
  readonly lagMs: number;
  /** It had stopped before it was first seen, so `lagMs` is only the least that it can be. */
  readonly unbounded?: boolean;
}

/** Nothing brings it the primary's writes at present. */
export function isHalted({ replication, feed }: Report): boolean {
  return feed === undefined && replication !== 'streaming' && replication !== 'unknown';
}

/** It returns at half the limit, so that a replica that hovers there does not flap. */
export function isLagging(lag: Lag | undefined, maxLagMs: number, wasLagging: boolean): boolean {
  return (
    lag !== undefined && lag.lagMs + (lag.unbounded ? PRESUMED_LAG_MS : 0) > (wasLagging ? maxLagMs / 2 : maxLagMs)
  );
}

/**
 * Lag is the age of the oldest position of the primary that a replica has not reached. Unlike the servers' own
 * figures, that is right on an idle primary, a disconnected standby and a stopped SQL thread. Their figures stand in
 * for the time before the first sample, and where there are no positions.
 */
export class LagMeter {
  #samples: Sample[] = [];
  #serverId: string | undefined;
  #firstSampledAtMs: number | undefined;
  #sampledAtMs = Number.NEGATIVE_INFINITY;
  readonly #intervalMs: number;

  constructor(intervalMs: number) {
    this.#intervalMs = intervalMs;
  }

  /** Changes when earlier measurements no longer hold. */
  get origin(): unknown {
    return this.#samples[0] ?? this.#serverId;
  }

  /** An answer of the primary. */
  sample(serverId: string, position: Position | undefined, atMs: number): void {
    if (serverId === this.#serverId && atMs <= this.#sampledAtMs) return;
    // What a new primary never got, no replica will reach.
    if (serverId !== this.#serverId)
      this.#samples = this.#samples.filter((old) => position && reaches(position, old.position));
    this.#serverId = serverId;
    this.#sampledAtMs = atMs;
    this.#firstSampledAtMs ??= atMs;
    const last = this.#samples.at(-1);
    if (!position || (last && reaches(last.position, position))) return;
    if (this.#samples.length >= MAX_SAMPLES) {
      this.#samples = this.#samples.filter((_, index) => index % 2 === 0 || index >= MAX_SAMPLES / 2);
    }
    this.#samples.push({ atMs, position });
  }

  /** `haltedAtMs` is when it was first found halted, or -Infinity if it never was anything else. Undefined when it cannot be told. */
  measure(report: Report, atMs: number, haltedAtMs: number | undefined): Lag | undefined {
    // While the primary is down nothing is written, so the replicas fall no further behind.
    const untilMs = Math.min(atMs, this.#sampledAtMs + this.#intervalMs);
    const [first] = this.#samples;
    const { applied, behindMs, replayAgeMs, replication } = report;
    if (!applied || !first || !comparable(applied, first.position)) return this.#estimate(report, untilMs, haltedAtMs);
    // What it lacks although it has nothing left to apply, such as the GTIDs of a former source, it will never get.
    const reached = replication === 'streaming' && behindMs === 0 ? merge(applied, first.position) : applied;
    const oldestMissing = this.#samples[this.#samples.findLastIndex(({ position }) => reaches(reached, position)) + 1];
    if (!oldestMissing) return { lagMs: 0 };
    const lagMs = Math.round(Math.max(0, untilMs - oldestMissing.atMs));
    if (oldestMissing !== first) return { lagMs };
    const ownMs = behindMs ?? replayAgeMs;
    if (ownMs !== undefined) return { lagMs: Math.max(lagMs, Math.round(ownMs)) };
    return { lagMs, unbounded: haltedAtMs === Number.NEGATIVE_INFINITY };
  }

  #estimate({ behindMs, replication }: Report, untilMs: number, haltedAtMs: number | undefined): Lag | undefined {
    if (haltedAtMs === undefined) return behindMs === undefined ? undefined : { lagMs: Math.round(behindMs) };
    const since = (fromMs: number): number => Math.round(Math.max(0, untilMs - fromMs));
    if (replication === 'none') {
      // It may be fed by means that cannot be seen, so only writes that it is known to have sat out count.
      const missed = this.#samples.find(({ atMs }, index) => index > 0 && atMs > haltedAtMs);
      return missed && { lagMs: since(missed.atMs) };
    }
    if (this.#firstSampledAtMs === undefined) return undefined;
    const lagMs = since(Math.max(haltedAtMs, this.#firstSampledAtMs));
    return { lagMs, unbounded: haltedAtMs === Number.NEGATIVE_INFINITY };
  }
}
