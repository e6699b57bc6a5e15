import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { createOperations } from '../../../tools/bench/child/operations.js';
import { runRound } from '../../../tools/bench/child/round.js';
import { openOurs } from '../../../tools/bench/contenders/ours.js';
import { WORKLOADS } from '../../../tools/bench/workloads.js';
import { ENGINES } from '../../../tools/servers/index.js';
import { useCluster } from '../../support/use-cluster.js';

describe.each(ENGINES)('benchmark workloads on %s', (engine) => {
  const fixture = useCluster(engine, { hops: false });
  let ours: Awaited<ReturnType<typeof openOurs>>;
  const operationsOf = (contender: typeof ours) =>
    createOperations({ contender, engine, nodeSql: fixture.cluster.nodeSql });

  beforeAll(async () => {
    await fixture.cluster.primary.admin('INSERT INTO notes SELECT id, name FROM items');
    await fixture.cluster.caughtUp();
    ours = await openOurs({ config: fixture.cluster.config() });
  });

  afterAll(() => ours.db.close());

  test('each runs, with the right rows', async () => {
    const operations = operationsOf(ours);
    for (const [name, workload] of Object.entries(WORKLOADS)) {
      if ((workload.only ?? engine) !== engine) continue;
      const { perSecond } = await runRound(operations[workload.operation], workload, 0.02);
      expect(perSecond, name).toBeGreaterThan(0);
    }
  });

  test('a contender that gives a wrong row, or the rows of another tenant, fails its round', async () => {
    const { read, tenant } = operationsOf({
      ...ours,
      read: (lookup) => ours.read(lookup, [2]),
      withSetting: (sql, body) => ours.withSetting({ ...sql, set: sql.set.replace(/'.*'/, "'+05:00'") }, body),
    });
    await expect(runRound(tenant, { callers: 1 }, 0.03)).rejects.toThrow('came back as "+05:00"');
    await expect(runRound(read, { callers: 1 }, 0.03)).rejects.toThrow('came back as');
  });
});
