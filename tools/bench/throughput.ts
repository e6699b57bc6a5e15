import type { Cluster, Engine } from '../servers/index.js';
import type { Round } from './child/round.js';
import { CONTENDERS, type ContenderName, runsOn } from './contenders/index.js';
import type { Finding } from './finding.js';
import { ENGINE_TITLES, table } from './markdown.js';
import { race } from './race.js';
import type { Settings } from './settings.js';
import { formatRatio, median, type Ratio, ratioOf } from './statistics.js';
import { WORKLOADS, type WorkloadName } from './workloads.js';

export interface Standing {
  name: ContenderName;
  rounds: Round[];
  /** To the baseline, in the measure of the workload's target. */
  ratio: Ratio;
}

export interface Contest {
  engine: Engine;
  workload: WorkloadName;
  /** The baseline, this library, and the peers. */
  standings: [Standing, Standing, ...Standing[]];
}

export async function runContest(cluster: Cluster, workload: WorkloadName, settings: Settings): Promise<Contest> {
  const { engine } = cluster;
  const { callers, everyMs, target, contenders, onRequest = [] } = WORKLOADS[workload];
  const [baseline, ours, ...usual] = contenders;
  const peers = settings.contenders?.filter((name) => [...usual, ...onRequest].includes(name)) ?? usual;
  const names = [baseline, ours, ...peers.filter((name) => runsOn(name, engine))];
  const entrants = names.map((name) => ({ name, callers, everyMs }));
  const results = await race(cluster, workload, entrants, settings);
  const standings = results.map((rounds, index) => ({
    name: names[index],
    rounds,
    ratio: ratioOf(target.of, rounds, results[0] as Round[]),
  }));
  return { engine, workload, standings: standings as Contest['standings'] };
}

export function judgeContest({ engine, workload, standings: [, { ratio }] }: Contest): Finding {
  const { title, target } = WORKLOADS[workload];
  const isSpeed = target.of === 'perSecond';
  return {
    engine,
    what: title,
    target: isSpeed ? `${target.ratio} or more` : `p99 of the quick ones: ${target.ratio} or less`,
    figure: formatRatio(ratio),
    met: isSpeed ? ratio.median >= target.ratio : ratio.median <= target.ratio,
  };
}

export function contestTables(contests: Contest[]): string {
  const rowsOf = ({ workload, standings }: Contest) =>
    standings.map(({ name, rounds, ratio }, index) => {
      const { title, target } = WORKLOADS[workload];
      const typical = (key: keyof Round) => median(rounds.map((round) => round[key]));
      return [
        index === 0 ? title : '',
        CONTENDERS[name].title,
        index === 0 ? '1' : `${target.of === 'p99Ms' ? 'p99: ' : ''}${formatRatio(ratio)}`,
        Math.round(typical('perSecond')),
        typical('p50Ms').toFixed(2),
        typical('p99Ms').toFixed(2),
        typical('cpuMicros').toFixed(1),
      ];
    });
  return [...new Set(contests.map(({ engine }) => engine))]
    .map((engine) =>
      table(
        [ENGINE_TITLES[engine], 'Contender', 'Ratio', 'Calls a second', 'p50, ms', 'p99, ms', 'CPU a call, µs'],
        contests.filter((contest) => contest.engine === engine).flatMap(rowsOf),
      ),
    )
    .join('\n\n');
}
