import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Cluster } from '../servers/index.js';
import type { Load, Round } from './child/round.js';
import { ContenderProcess, type ContenderSpec } from './contender-process.js';
import type { Settings } from './settings.js';
import type { Workload } from './workloads.js';

export type LoadedContender = ContenderSpec & Load;

/** As a share of a round. It reopens connections that timed out while the others ran. */
const LEAD_IN = 0.125;
/** On a new instance, reads must also be prepared and pipelined again. */
const LEAD_IN_AFTER_CLOSE = 0.5;

/** Gives the rounds of each contender. One runs at a time, in an order that is reversed from round to round. */
export function runRounds(
  cluster: Cluster,
  { operation, closesBetweenRounds }: Pick<Workload, 'operation' | 'closesBetweenRounds'>,
  contenders: LoadedContender[],
  { rounds, seconds, warmUpSeconds, profile }: Settings,
): Promise<Round[][]> {
  return ContenderProcess.during(cluster, contenders, async (children) => {
    const entries = contenders.map(({ callers, everyMs }, index) => ({
      load: { callers, everyMs },
      child: children[index] as ContenderProcess,
      results: [] as Round[],
    }));
    const profiled = profile ? children.filter(({ name }) => name.includes('ours')) : [];
    for (const { child, load } of entries) {
      await child.run('round', operation, load, warmUpSeconds);
      if (closesBetweenRounds) await child.run('close');
    }
    for (const child of profiled) await child.run('startProfile');

    for (let round = 0; round < rounds; round++) {
      for (const { child, load, results } of round % 2 === 0 ? entries : entries.toReversed()) {
        // Nobody pays for replaying the writes of the one before.
        await cluster.caughtUp();
        if (closesBetweenRounds) await child.run('reopen');
        await child.run('round', operation, load, seconds * (closesBetweenRounds ? LEAD_IN_AFTER_CLOSE : LEAD_IN));
        results.push(await child.run('round', operation, load, seconds));
        if (closesBetweenRounds) await child.run('close');
      }
    }

    for (const child of profiled) {
      const file = join(await mkdtemp(join(tmpdir(), 'bench-profile-')), `${cluster.engine}-${operation}.cpuprofile`);
      await child.run('saveProfile', file);
      console.error(`  CPU profile of ${child.name}: ${file}`);
    }
    return entries.map(({ results }) => results);
  });
}
