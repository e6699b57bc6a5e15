import { describe, expect, test } from 'vitest';
import { planSchedule } from '../../../tools/chaos/schedule.js';
import { ENGINES } from '../../../tools/servers/index.js';

describe.each(ENGINES)('a schedule for %s', (engine) => {
  test('depends on the seed alone', () => {
    expect(planSchedule(7, 60_000, engine)).toEqual(planSchedule(7, 60_000, engine));
    expect(planSchedule(7, 60_000, engine)).not.toEqual(planSchedule(8, 60_000, engine));
  });

  test.each([
    [100, 1],
    [10_000, 1],
    [600_000, 20],
  ])('of %i ms has %i promotions', (durationMs, count) => {
    expect(planSchedule(1, durationMs, engine).filter((episode) => 'promotion' in episode)).toHaveLength(count);
  });

  test('gives a node one fault at a time, and the primary none that is for replicas', () => {
    const groups = planSchedule(1, 600_000, engine).flatMap((episode) => ('faults' in episode ? [episode.faults] : []));
    for (const faults of groups) expect(new Set(faults.map(({ nodeIndex }) => nodeIndex)).size).toBe(faults.length);
    const onPrimary = groups.flat().flatMap(({ nodeIndex, kind }) => (nodeIndex === 0 ? [kind] : []));
    expect(new Set(onPrimary)).toEqual(new Set(['kill', 'cut', 'freeze', 'drop-replies', 'delay']));
  });
});
