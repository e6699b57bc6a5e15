import { expect, it } from 'vitest';
import type { ClusterFixture } from '../../support/use-cluster.js';
import { bareSource, endPool, routedSource } from './drivers.js';

/** Defines tests that run one scenario on the bare driver and on ours. Both must give what is `expected`, and agree on the rest. */
export function differential(fixture: ClusterFixture) {
  const run = async (source, scenario) => {
    const pools = [];
    const open = (config?) => pools[pools.push(source.pool(config)) - 1];
    await fixture.cluster.primary.admin('DELETE FROM notes');
    await fixture.cluster.caughtUp();
    const outcome = await scenario(open, source);
    await Promise.all(pools.filter((pool) => !pool.ending && !pool._closed).map(endPool));
    return outcome;
  };
  return (name: string, expected: object, scenario: (open, source) => Promise<object>) =>
    it(name, async () => {
      const bare = await run(bareSource(fixture.cluster), scenario);
      expect(bare).toMatchObject(expected);
      expect(await run(routedSource(fixture.cluster, fixture.open()), scenario)).toStrictEqual(bare);
    });
}

/** Resolves with the arguments of the callback that `start` is given. */
export function calledBack(start: (callback) => unknown): Promise<unknown[]> {
  return new Promise((resolve) => start((...args) => resolve(args)));
}

export function thrownBy(act: () => unknown) {
  try {
    return act();
  } catch (error) {
    return `${error.name}: ${error.message}`;
  }
}
