import type { Cluster } from '../servers/index.js';
import type { Round } from './child/round.js';
import { ContenderProcess } from './contender-process.js';
import { type LoadedContender, runRounds } from './rounds.js';
import type { MEMORY_ITEMS, SCALING_ITEMS } from './sections.js';
import type { Settings } from './settings.js';
import { formatRatio, median, ratioOf } from './statistics.js';
import type { TargetResult } from './target-result.js';

type GrowthItem = (typeof SCALING_ITEMS | typeof MEMORY_ITEMS)[number];
type Result = Omit<TargetResult, 'engine'>;

/** What counts as flat. */
const MAX_COST_RATIO = 1.25;
const MAX_HEAP_GROWTH_MB = 5;
/** Ten times the text. Quadratic time would give 100. */
const MAX_TIME_RATIO = 15;
const MAX_STREAM_MB = 50;
const CONNECTIONS_TO_ALL_REPLICAS = 100;

const OURS = { name: 'ours', callers: 32 } as const;

async function compareCost(
  what: string,
  cluster: Cluster,
  contenders: LoadedContender[],
  settings: Settings,
): Promise<Result> {
  const [few, many] = (await runRounds(cluster, { operation: 'read' }, contenders, settings)) as [Round[], Round[]];
  const ratio = ratioOf('cpuMicros', many, few);
  const [from, to] = [few, many].map((rounds) => median(rounds.map(({ cpuMicros }) => cpuMicros)).toFixed(1));
  return {
    what,
    target: `CPU a query: ${MAX_COST_RATIO} times or less`,
    figure: `${from} to ${to} µs, ${formatRatio(ratio)}`,
    met: ratio.median <= MAX_COST_RATIO,
  };
}

/** The real replicas under many names, with the same number of connections in all. */
function withReplicas(cluster: Cluster, count: number, pipeline: boolean): LoadedContender {
  const { write, read } = cluster.config().replication;
  const aliases = Array.from({ length: count }, (_, index) => ({ ...read[index % read.length], name: `r${index}` }));
  const pool = { max: CONNECTIONS_TO_ALL_REPLICAS / count };
  return { ...OURS, options: { replication: { write, read: aliases }, pool, pipeline } };
}

function alone<T>(cluster: Cluster, job: (child: ContenderProcess) => Promise<T>): Promise<T> {
  return ContenderProcess.during(cluster, [OURS], ([child]) => job(child));
}

const megabytes = (value: number) => `${value.toFixed(1)} MB`;

export const GROWTH: Record<GrowthItem, (cluster: Cluster, settings: Settings) => Promise<Result[]>> = {
  async replicas(cluster, settings) {
    const contenders = (pipeline: boolean) => [2, 50].map((count) => withReplicas(cluster, count, pipeline));
    return [
      await compareCost('From 2 to 50 replicas', cluster, contenders(true), settings),
      await compareCost('From 2 to 50 replicas, `pipeline: false`', cluster, contenders(false), settings),
    ];
  },

  async callers(cluster, settings) {
    return [await compareCost('From 32 to 5,000 callers', cluster, [OURS, { ...OURS, callers: 5000 }], settings)];
  },

  async heap(cluster, { scale }) {
    const count = Math.ceil(1e6 * scale);
    const [firstMb = 0, ...laterMb] = await alone(cluster, (child) => child.run('memoryOverDistinct', count));
    const peakMb = Math.max(...laterMb);
    return [
      {
        what: `Heap over ${count.toLocaleString('en-US')} distinct statements`,
        target: `under ${MAX_HEAP_GROWTH_MB} MB more than after the first tenth`,
        figure: `${megabytes(firstMb)}, then at most ${megabytes(peakMb)}`,
        met: peakMb - firstMb < MAX_HEAP_GROWTH_MB,
      },
    ];
  },

  async 'large-statement'(cluster, { scale }) {
    const sizeMb = 10 * scale;
    const { smallMs, largeMs, keptMb } = await alone(cluster, (child) => child.run('classifyLarge', sizeMb * 1e6));
    return [
      {
        what: `Classifying a statement of ${megabytes(sizeMb)}`,
        target: `at most ${MAX_TIME_RATIO} times as long as a tenth of it`,
        figure: `${largeMs.toFixed(0)} ms, ${(largeMs / smallMs).toFixed(1)} times`,
        met: largeMs / smallMs <= MAX_TIME_RATIO,
      },
      {
        what: 'Memory kept after five such statements',
        target: 'under half of one',
        figure: megabytes(keptMb),
        met: keptMb < sizeMb / 2,
      },
    ];
  },

  async stream(cluster, { scale }) {
    const count = Math.ceil(1e6 * scale);
    const { heldMb, residentMb } = await alone(cluster, (child) => child.run('streamRows', count));
    return [
      {
        what: `Streaming ${count.toLocaleString('en-US')} rows`,
        target: `holds under ${MAX_STREAM_MB} MB more`,
        figure: `${megabytes(heldMb)} (resident ${megabytes(residentMb)})`,
        met: heldMb < MAX_STREAM_MB,
      },
    ];
  },
};
