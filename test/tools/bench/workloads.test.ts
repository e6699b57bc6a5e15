import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { runRound } from '../../../tools/bench/child/round.js';
import { createTurn } from '../../../tools/bench/child/turns.js';
import { openOurs } from '../../../tools/bench/contenders/ours.js';
import { WORKLOAD_NAMES, WORKLOADS } from '../../../tools/bench/workloads.js';
import { ENGINES } from '../../../tools/servers/index.js';
import { useCluster } from '../../support/use-cluster.js';

describe.each(ENGINES)('benchmark workloads on %s', (engine) => {
  const fixture = useCluster(engine, { hops: false });
  let ours: Awaited<ReturnType<typeof openOurs>>;

  beforeAll(async () => {
    await fixture.cluster.primary.admin('INSERT INTO notes SELECT id, name FROM items');
    await fixture.cluster.caughtUp();
    ours = await openOurs({ config: fixture.cluster.config() });
  });

  afterAll(() => ours.db.close());

  test('each runs, with the right rows', async () => {
    for (const name of WORKLOAD_NAMES) {
      const { perSecond } = await runRound(createTurn(name, ours, engine), WORKLOADS[name], 0.03);
      expect(perSecond, name).toBeGreaterThan(0);
    }
  });

  test('a contender that gives a wrong row fails its round', async () => {
    const cheat = { ...ours, read: (lookup: Parameters<typeof ours.read>[0]) => ours.read(lookup, [1]) };
    await expect(runRound(createTurn('point', cheat, engine), { callers: 1 }, 0.03)).rejects.toThrow('came back as');
  });
});
