import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Cluster } from '../servers/index.js';
import type { Load, Round } from './child/round.js';
import { Player, type Role } from './player.js';
import type { Settings } from './settings.js';
import type { WorkloadName } from './workloads.js';

export type Entrant = Role & Load;

/** As shares of a round. On busy cores V8 takes seconds to compile the hot paths. The lead-in reopens connections that timed out while the others ran. */
const WARM_UP = 6;
const LEAD_IN = 0.125;

/** Gives the rounds of each entrant. One runs at a time, in an order that is reversed from round to round. */
export function race(cluster: Cluster, workload: WorkloadName, entrants: Entrant[], settings: Settings) {
  const { rounds, seconds, profile } = settings;
  return Player.during(cluster, entrants, async (players): Promise<Round[][]> => {
    const lanes = entrants.map((load, index) => ({ load, player: players[index] as Player, results: [] as Round[] }));
    const profiled = profile ? players.filter(({ name }) => name.endsWith('ours')) : [];
    for (const { player, load } of lanes) await player.run('round', workload, load, seconds * WARM_UP);
    for (const player of profiled) await player.run('startProfile');

    for (let round = 0; round < rounds; round++) {
      for (const { player, load, results } of round % 2 === 0 ? lanes : lanes.toReversed()) {
        // Nobody pays for replaying the writes of the one before.
        await cluster.caughtUp();
        await player.run('round', workload, load, seconds * LEAD_IN);
        results.push(await player.run('round', workload, load, seconds));
      }
    }

    for (const player of profiled) {
      const file = join(await mkdtemp(join(tmpdir(), 'bench-profile-')), `${cluster.engine}-${workload}.cpuprofile`);
      await player.run('saveProfile', file);
      console.error(`  CPU profile: ${file}`);
    }
    return lanes.map(({ results }) => results);
  });
}
