import { expect, it } from 'vitest';
import { LagMeter } from '../../src/cluster/state/lag-meter.js';

const at = (lsn, system = 1n) => ({ kind: 'lsn', system, timeline: 1, lsn: BigInt(lsn) }) as const;

function meterWith(...samples) {
  const meter = new LagMeter(500);
  for (const [atMs, lsn, server = 'a'] of samples) meter.sample(server, at(lsn), atMs);
  return meter;
}

it('is the age of the oldest position that the replica lacks, however long the primary has been idle', () => {
  const meter = meterWith([0, 10], [1000, 20], [2000, 30], [60_000, 30]);
  expect([30, 29, 19, 9].map((lsn) => meter.measure(at(lsn), 60_000, undefined))).toEqual([0, 58_000, 59_000, 60_000]);
});

it('stops growing while the primary is down', () => {
  expect(meterWith([0, 10], [1000, 20]).measure(at(10), 90_000, undefined)).toBe(500);
});

it('forgets what a new primary never got, and keeps the rest', () => {
  const meter = meterWith([0, 10], [1000, 20], [2000, 90], [3000, 25, 'b']);
  expect([25, 10].map((lsn) => meter.measure(at(lsn), 3000, undefined))).toEqual([0, 2000]);
});

it("takes the server's own figure only for the time before the first sample", () => {
  const meter = meterWith([0, 10], [100, 20]);
  expect([5, 10].map((lsn) => meter.measure(at(lsn), 200, 3_600_000))).toEqual([3_600_000, 100]);
});

it('is unknown without a position, or with one of another system', () => {
  const meter = meterWith([0, 10]);
  expect([meter.measure(undefined, 0, 5), meter.measure(at(99, 2n), 0, 5), meterWith().measure(at(1), 0, 5)]).toEqual(
    Array(3).fill(undefined),
  );
});

it('still knows its oldest sample and its recent ones after a day', () => {
  const meter = new LagMeter(500);
  for (let index = 0; index <= 172_800; index++) meter.sample('a', at(index + 1), index * 500);
  expect([0, 172_780].map((lsn) => meter.measure(at(lsn), 86_400_000, undefined))).toEqual([86_400_000, 10_000]);
});
