import { expect, it } from 'vitest';
import { isLagging, LagMeter } from '../../src/cluster/state/lag-meter.js';
import { report } from './reports.js';

const lagOf = (meter, applied, atMs, behindMs) => meter.measure(report({ applied, behindMs }), atMs, undefined)?.lagMs;
const at = (lsn, system = 1n) => ({ kind: 'lsn', system, timeline: 1, lsn: BigInt(lsn) }) as const;

function meterWith(...samples) {
  const meter = new LagMeter(500);
  for (const [atMs, lsn, server = 'a'] of samples) meter.sample(server, at(lsn), atMs);
  return meter;
}

it('is the age of the oldest position that the replica lacks, however long the primary has been idle', () => {
  const meter = meterWith([0, 10], [1000, 20], [2000, 30], [60_000, 30]);
  expect([30, 29, 19, 9].map((lsn) => lagOf(meter, at(lsn), 60_000, undefined))).toEqual([0, 58_000, 59_000, 60_000]);
});

it('stops growing while the primary is down', () => {
  expect(lagOf(meterWith([0, 10], [1000, 20]), at(10), 90_000, undefined)).toBe(500);
});

it('forgets what a new primary never got, and keeps the rest', () => {
  const meter = meterWith([0, 10], [1000, 20], [2000, 90], [3000, 25, 'b']);
  expect([25, 10].map((lsn) => lagOf(meter, at(lsn), 3000, undefined))).toEqual([0, 2000]);
});

it("takes the server's own figure only for the time before the first sample", () => {
  const meter = meterWith([0, 10], [100, 20]);
  expect([5, 10].map((lsn) => lagOf(meter, at(lsn), 200, 3_600_000))).toEqual([3_600_000, 100]);
});

it("is the server's own word without a position, or with one of another system", () => {
  const meter = meterWith([0, 10]);
  expect([lagOf(meter, undefined, 0, 5), lagOf(meter, at(99, 2n), 0, 5), lagOf(meterWith(), at(1), 0, 5)]).toEqual(
    Array(3).fill(5),
  );
  expect(lagOf(meter, undefined, 0, undefined)).toBeUndefined();
});

it('still knows its oldest sample and its recent ones after a day', () => {
  const meter = new LagMeter(500);
  for (let index = 0; index <= 172_800; index++) meter.sample('a', at(index + 1), index * 500);
  expect([0, 172_780].map((lsn) => lagOf(meter, at(lsn), 86_400_000, undefined))).toEqual([86_400_000, 10_000]);
});

it('counts from the stop of a replica without a position, but only while the primary answers', () => {
  const meter = meterWith([0, 10], [9000, 10]);
  const stalled = report({ replication: 'stalled' });
  expect([5000, 60_000].map((atMs) => meter.measure(stalled, atMs, 2000).lagMs)).toEqual([3000, 7500]);
});

it('sets no bound on a replica that had stopped before the start, unless it lacks nothing', () => {
  const meter = meterWith([0, 10]);
  const lags = [9, 10].map((lsn) => meter.measure(report({ replication: 'stalled', applied: at(lsn) }), 1, -Infinity));
  expect(lags.map((lag) => isLagging(lag, 10_000, false))).toEqual([true, false]);
  expect(isLagging(lags[0], Infinity, false)).toBe(false);
});

it('counts a server that follows nobody from the first write that it sat out', () => {
  const copy = report({ replication: 'none' });
  expect(meterWith([0, 10], [9000, 10]).measure(copy, 9000, -Infinity)).toBeUndefined();
  expect(meterWith([0, 10], [2000, 20], [9000, 20]).measure(copy, 9000, -Infinity)).toEqual({ lagMs: 7000 });
});

it('takes a replica out past the limit, and back at half of it', () => {
  let lagging = false;
  const verdicts = [10_000, 10_001, 6000, 5000].map((lagMs) => {
    lagging = isLagging({ lagMs }, 10_000, lagging);
    return lagging;
  });
  expect(verdicts).toEqual([false, true, true, false]);
});
