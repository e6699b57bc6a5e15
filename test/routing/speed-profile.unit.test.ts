import { expect, it } from 'vitest';
import { shapeOf } from '../../src/routing/shape.js';
import { SpeedProfile } from '../../src/routing/speed-profile.js';

function quickRunsUntilTrusted(profile, atMs = 0) {
  let runs = 0;
  for (; !profile.quick && runs < 10_000; runs++) profile.record(0, atMs);
  return runs;
}

it('trusts a statement after a few quick runs, and later each time that it has turned slow', () => {
  const profile = new SpeedProfile();
  const needed = [quickRunsUntilTrusted(profile)];
  for (let stall = 0; stall < 4; stall++) {
    profile.record(30, 0);
    needed.push(quickRunsUntilTrusted(profile));
  }
  expect(needed).toEqual([4, 204, 804, 3204, 3204]);
});

it('counts no quick run for ten times as long as a very slow one took', () => {
  const profile = new SpeedProfile();
  profile.record(200, 1000);
  expect([quickRunsUntilTrusted(profile, 2999), quickRunsUntilTrusted(profile, 3000)]).toEqual([10_000, 54]);
});

it('never trusts a statement that takes a few milliseconds', () => {
  const profile = new SpeedProfile();
  for (let run = 0; run < 1000; run++) profile.record(run % 2 === 0 ? 5 : 1, 0);
  expect(profile.quick).toBe(false);
});

it('gives one shape to texts that differ only in their values', () => {
  const shape = shapeOf("SELECT a FROM t1 WHERE id = 7 AND name = 'x'");
  expect(shapeOf("SELECT a FROM t1 WHERE id = 12345 AND name = 'other 1'")).toBe(shape);
  expect(shapeOf("SELECT a FROM t2 WHERE id = 7 AND name = 'x'")).not.toBe(shape);
});
