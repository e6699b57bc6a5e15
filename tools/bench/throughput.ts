import { type Cluster, type Engine, startRedis } from '../servers/index.js';
import type { Round } from './child/round.js';
import { CONTENDERS, type ContenderName, runsOn } from './contenders/index.js';
import { withLink } from './link.js';
import { ENGINE_TITLES, table } from './markdown.js';
import { runRounds } from './rounds.js';
import type { Settings } from './settings.js';
import { formatRatio, median, type Ratio, ratioOf } from './statistics.js';
import type { TargetResult } from './target-result.js';
import { describeWorkload, type Workload } from './workloads.js';

export interface ContenderRounds {
  name: ContenderName;
  rounds: Round[];
}

export interface Measurement {
  engine: Engine;
  workload: Workload;
  /** The baseline, this library, and the peers. */
  contenders: [ContenderRounds, ContenderRounds, ...ContenderRounds[]];
}

export async function measureWorkload(cluster: Cluster, planned: Workload, settings: Settings): Promise<Measurement> {
  const { engine } = cluster;
  const workload = { ...planned, delayMs: settings.delayMs ?? planned.delayMs };
  const { callers, everyMs, onRequest = [] } = workload;
  const [baseline, ours, ...usual] = workload.contenders;
  const peers = settings.contenders?.filter((name) => [...usual, ...onRequest].includes(name)) ?? usual;
  const names = [baseline, ours, ...peers.filter((name) => runsOn(name, engine))];
  const redis = names.some((name) => CONTENDERS[name].needsRedis) ? await startRedis() : undefined;
  try {
    const redisUrl = redis && `redis://127.0.0.1:${redis.directPort}`;
    const results = await withLink(cluster, workload, (config) => {
      const contenders = names.map((name) => ({ name, callers, everyMs, config, redisUrl }));
      return runRounds(cluster, workload, contenders, settings);
    });
    const contenders = results.map((rounds, index) => ({ name: names[index], rounds }));
    return { engine, workload, contenders: contenders as Measurement['contenders'] };
  } finally {
    await redis?.stop();
  }
}

/** In the measure of the workload's target. */
export function ratioTo(base: ContenderRounds, { rounds }: ContenderRounds, { targets }: Workload): Ratio {
  return ratioOf(targets[0].of ?? 'perSecond', rounds, base.rounds);
}

const typical = ({ rounds }: ContenderRounds, key: keyof Round) => median(rounds.map((round) => round[key]));

/** A target whose peer did not run is left out. */
export function judge({ engine, workload, contenders }: Measurement): TargetResult[] {
  const [baseline, ours] = contenders;
  const { targets, minReplicaShare } = workload;
  const share = typical(ours, 'replicaShare');
  const percent = (value: number) => `${Math.floor(100 * value)}% of the reads on replicas`;
  return targets.flatMap(({ ratio: limit, of, against = baseline.name }) => {
    const base = contenders.find(({ name }) => name === against);
    if (!base) return [];
    const ratio = ratioTo(base, ours, workload);
    const target = of ? `p99 of the quick ones: ${limit} or less` : `${limit} or more`;
    return {
      engine,
      what: `${describeWorkload(workload)}; against ${CONTENDERS[against].title}`,
      target: minReplicaShare ? `${target}, ${percent(minReplicaShare)}` : target,
      figure: minReplicaShare ? `${formatRatio(ratio)}, ${percent(share)}` : formatRatio(ratio),
      met: (of ? ratio.median <= limit : ratio.median >= limit) && share >= (minReplicaShare ?? 0),
    };
  });
}

export function enginesOf(measurements: Measurement[]): Engine[] {
  return [...new Set(measurements.map(({ engine }) => engine))];
}

export function detailTables(measurements: Measurement[]): string {
  const rowsOf = ({ workload, contenders }: Measurement) =>
    contenders.map((contender, index) => [
      index === 0 ? describeWorkload(workload) : '',
      CONTENDERS[contender.name].title,
      index === 0
        ? '1'
        : `${workload.targets[0].of ? 'p99: ' : ''}${formatRatio(ratioTo(contenders[0], contender, workload))}`,
      Math.round(typical(contender, 'perSecond')),
      typical(contender, 'p50Ms').toFixed(2),
      typical(contender, 'p99Ms').toFixed(2),
      typical(contender, 'cpuMicros').toFixed(1),
    ]);
  return enginesOf(measurements)
    .map((engine) =>
      table(
        [ENGINE_TITLES[engine], 'Contender', 'Ratio', 'Calls a second', 'p50, ms', 'p99, ms', 'CPU a call, µs'],
        measurements.filter((measurement) => measurement.engine === engine).flatMap(rowsOf),
      ),
    )
    .join('\n\n');
}

/** One figure for each work and engine: this library against the baseline, and against the fastest peer that ran. */
export function summaryTable(measurements: Measurement[]): string {
  const cell = (measurement: Measurement | undefined) => {
    if (!measurement) return '';
    const { workload, contenders } = measurement;
    const [baseline, ours, ...peers] = contenders;
    const against = (base: ContenderRounds) => ratioTo(base, ours, workload).median.toFixed(2);
    const [fastest] = peers.toSorted((a, b) => typical(b, 'perSecond') - typical(a, 'perSecond'));
    const missed = judge(measurement).some(({ met }) => !met) ? ', target missed' : '';
    const toPeer = fastest ? ` (${against(fastest)} against ${CONTENDERS[fastest.name].title})` : '';
    return `${against(baseline)}${toPeer}${missed}`;
  };
  const engines = enginesOf(measurements);
  const ofThroughput = measurements.filter(({ workload }) => !workload.targets[0].of);
  const titles = new Set(ofThroughput.map(({ workload }) => describeWorkload(workload)));
  const find = (title: string, engine: Engine) =>
    measurements.find((each) => each.engine === engine && describeWorkload(each.workload) === title);
  return table(
    ['Work', ...engines.map((engine) => ENGINE_TITLES[engine])],
    [...titles].map((title) => [title, ...engines.map((engine) => cell(find(title, engine)))]),
  );
}
