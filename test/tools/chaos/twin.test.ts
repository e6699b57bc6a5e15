import { expect, test } from 'vitest';
import { checkTwin } from '../../../tools/chaos/twin/check.js';
import type { DisturbanceName } from '../../../tools/chaos/twin/disturbances.js';
import { twinExamples } from '../../../tools/chaos/twin/report.js';
import { runTwin } from '../../../tools/chaos/twin/run.js';
import { planTrials } from '../../../tools/chaos/twin/schedule.js';
import { ENGINES } from '../../../tools/servers/index.js';

const SEED = 1;
const AT_ONCE = 5;
/** One of each family. `npm run chaos -- --mode twin` has them all. */
const SHORT: DisturbanceName[] = [
  'stall',
  'silent-probe-at-rest',
  'refused-connects',
  'busy-pooler',
  'paused-pooler',
  'slow-statements',
  'killed-statements',
  'migration',
  'standby-away',
];

// Lateness is a matter of timing, which is left to `npm run chaos`. A call that never ends still counts as failed.
test.concurrent.each(ENGINES)(
  'on %s, what succeeds on the bare pools succeeds here',
  { timeout: 230_000 },
  async (engine) => {
    const trials = planTrials(SEED, 1, engine, SHORT);
    const history = await runTwin({ engine, seed: SEED, trials, atOnce: AT_ONCE });
    expect(twinExamples(checkTwin(history, Number.POSITIVE_INFINITY))).toEqual([]);

    const compared = history.trials.filter(({ pairs }) => pairs.some(({ bare }) => bare.answer !== undefined));
    expect(compared).toHaveLength(trials.length);
    const kinds = history.trials.flatMap(({ pairs }) => pairs.filter(({ bare }) => bare.error).map(({ kind }) => kind));
    expect(kinds, 'the operator got to kill').toContain('killed connection');
  },
);
