import { describe, expect, test } from 'vitest';
import { check } from '../../../tools/chaos/check.js';
import { examples } from '../../../tools/chaos/report.js';
import { runChaos } from '../../../tools/chaos/run.js';
import { type Episode, planSchedule } from '../../../tools/chaos/schedule.js';
import { ENGINES } from '../../../tools/servers/index.js';

/** Its short schedule has each main fault and a promotion that loses writes, on both engines. */
const SEED = 51;
const DURATION_MS = 8000;
const TIMEOUT_MS = 180_000;

describe.each(ENGINES)('chaos on %s', { timeout: TIMEOUT_MS }, (engine) => {
  test('a short seed breaks no promise', async () => {
    const history = await runChaos({ engine, seed: SEED, schedule: planSchedule(SEED, DURATION_MS, engine) });
    expect(examples(check(history))).toEqual([]);

    const kinds = history.faults.map(({ kind }) => kind);
    expect(kinds).toEqual(expect.arrayContaining(['kill', 'cut', 'freeze', 'delay', 'pause']));
    const [{ from, to }] = history.promotions;
    expect(new Set(history.finalRows.map(({ node }) => node))).toEqual(new Set([from, to]));
    const scopes = history.reads.map(({ follows }) => follows?.rowsSeen && follows.scope);
    expect([...new Set(scopes)]).toEqual(expect.arrayContaining(['instance', 'session', 'token']));
  });

  test('with retries, the commit log and synchronous replication, every write happens exactly once', async () => {
    const schedule: Episode[] = [
      { pauseMs: 300, faults: [{ kind: 'drop-replies', nodeIndex: 0, afterMs: 0, forMs: 400 }] },
      { pauseMs: 300, faults: [{ kind: 'cut', nodeIndex: 0, afterMs: 0, forMs: 200 }] },
      { pauseMs: 1500, promotion: { style: 'crash', successor: 1, successorBehind: false } },
    ];
    const history = await runChaos({ engine, seed: SEED, schedule, exactlyOnce: true });
    expect(examples(check(history))).toEqual([]);
    expect(history.retries + history.settledCommits.length).toBeGreaterThan(0);
    expect(new Set(history.finalRows.map(({ node }) => node))).toEqual(new Set(['primary', 'replica1']));
  });
});

test('the checker catches eventual consistency over paused replicas', { timeout: TIMEOUT_MS }, async () => {
  const faults = ([1, 2] as const).map((nodeIndex) => ({ kind: 'pause' as const, nodeIndex, afterMs: 0, forMs: 2000 }));
  const schedule: Episode[] = [{ pauseMs: 0, faults }];
  const options = { consistency: { mode: 'eventual' } } as const;
  const { violations } = check(await runChaos({ engine: 'postgres', seed: SEED, schedule, options }));
  expect(new Set(violations.map(({ rule }) => rule))).toEqual(new Set(['stale']));
});
