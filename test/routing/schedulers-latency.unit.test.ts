import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { PeakLatency } from '../../src/cluster/node/peak-latency.js';
import { createScheduler } from '../../src/routing/schedulers/create-scheduler.js';

const JITTER = fc.sample(fc.noBias(fc.integer({ min: 70, max: 130 })), { seed: 4, numRuns: 1009 });

/** Readers in a closed loop over two replicas, on a fake clock. Gives the first replica's share of a span of time. */
function simulate(readers: number, baseMs: number, untilMs: number, extraMs: (nowMs: number) => number) {
  let nowMs = 0;
  const replicas = ['a', 'b'].map((name) => ({
    name,
    weight: 1,
    inFlight: 0,
    peak: new PeakLatency(),
    get latencyMs() {
      return this.peak.read(nowMs);
    },
  }));
  const scheduler = createScheduler('least-response-time', { random: () => 0 });
  const reads: { atMs: number; onFirst: boolean }[] = [];
  const start = () => {
    const replica = scheduler.pick(replicas, { key: undefined }) as (typeof replicas)[number];
    const onFirst = replica === replicas[0];
    const durationMs =
      (baseMs * (JITTER[reads.length % JITTER.length] as number)) / 100 + (onFirst ? extraMs(nowMs) : 0);
    reads.push({ atMs: nowMs, onFirst });
    replica.inFlight++;
    return { replica, durationMs, endMs: nowMs + durationMs };
  };
  const running = Array.from({ length: readers }, start);
  while (nowMs < untilMs) {
    const done = running.reduce((first, read) => (read.endMs < first.endMs ? read : first));
    nowMs = done.endMs;
    done.replica.inFlight--;
    done.replica.peak.record(done.durationMs, nowMs);
    running[running.indexOf(done)] = start();
  }
  return (fromMs: number, toMs: number) => {
    const span = reads.filter(({ atMs }) => atMs >= fromMs && atMs < toMs);
    return span.filter(({ onFirst }) => onFirst).length / span.length;
  };
}

describe.each([
  [8, 0.3],
  [8, 2],
  [8, 5],
  [1, 0.3],
  [1, 2],
  [1, 5],
])('%i readers, %f ms a read', (readers, baseMs) => {
  test('a replica that turns 50 ms slower loses its reads, and wins them back', () => {
    const share = simulate(readers, baseMs, 12_000, (nowMs) => (nowMs >= 1000 && nowMs < 7000 ? 50 : 0));
    expect(share(0, 1000)).toBeGreaterThan(0.35);
    for (let fromMs = 2000; fromMs < 7000; fromMs += 1000)
      expect(share(fromMs, fromMs + 1000)).toBeLessThanOrEqual(0.02);
    expect(share(10_000, 11_000)).toBeGreaterThan(0.35);
  });

  test('one read of 5 s does not starve its node', () => {
    const outliers = [5000];
    const share = simulate(readers, baseMs, 9500, (nowMs) => (nowMs >= 1000 ? (outliers.pop() ?? 0) : 0));
    expect(share(8000, 9000)).toBeGreaterThan(0.35);
  });
});

test('the peak rises at once, decays, and can be reset', () => {
  const peak = new PeakLatency();
  expect(peak.read(5)).toBe(0);
  peak.record(2, 100);
  peak.record(30, 100);
  expect(peak.read(100)).toBe(30);
  expect(peak.read(600)).toBeCloseTo(30 / Math.E);
  expect(peak.read(0)).toBe(30);
  peak.reset();
  expect(peak.read(100)).toBe(0);
});
