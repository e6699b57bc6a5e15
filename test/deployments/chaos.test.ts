import { expect, test } from 'vitest';
import { check } from '../../tools/chaos/check.js';
import { examples } from '../../tools/chaos/report.js';
import { runChaos } from '../../tools/chaos/run.js';
import { planSchedule } from '../../tools/chaos/schedule.js';
import { ENGINES } from '../../tools/servers/index.js';

/** Its short schedule has each main fault and a promotion, on both engines. */
const SEED = 51;
const DURATION_MS = 8000;

test.each(ENGINES)(
  "chaos on %s through HAProxy's writer and reader addresses breaks no promise",
  { timeout: 180_000 },
  async (engine) => {
    const schedule = planSchedule(SEED, DURATION_MS, engine);
    const history = await runChaos({ engine, seed: SEED, schedule, throughAddresses: true });
    expect(examples(check(history))).toEqual([]);

    const [{ from, to }] = history.promotions;
    expect(new Set(history.finalRows.map(({ node }) => node))).toEqual(new Set([from, to]));
    expect(new Set(history.reads.flatMap(({ node }) => node ?? []))).toEqual(new Set(history.nodes));
  },
);
