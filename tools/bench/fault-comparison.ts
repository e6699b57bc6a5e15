import { type Cluster, type Engine, ITEM_COUNT, type Server } from '../servers/index.js';
import { ContenderProcess, type ContenderSpec } from './contender-process.js';
import { CONTENDERS, type ContenderName, runsOn } from './contenders/index.js';
import { ENGINE_TITLES, table } from './markdown.js';
import { type Impact, OUTAGES, readThrough } from './outage.js';
import type { PEER_FAULT_ITEMS } from './sections.js';
import type { Settings } from './settings.js';

export type PeerFaultItem = (typeof PEER_FAULT_ITEMS)[number];

/** One fault, and what it did to each contender. */
export interface Comparison {
  engine: Engine;
  title: string;
  outcomes: Map<ContenderName, string>;
}

const PEERS: ContenderName[] = ['postgres-js-hosts', 'pool-cluster', 'sequelize', 'typeorm', 'drizzle'];
/** The contenders run side by side, and must leave the machine idle enough not to delay one another. */
const PAUSE_MS = 20;
const WRITES = 200;

export const describeFailures = ({ failed, reads, uncaught }: Impact) =>
  `${failed.toLocaleString('en-US')} of ${reads.toLocaleString('en-US')} failed${uncaught > 0 ? `, ${uncaught} uncaught errors` : ''}`;
export const describeLongest = ({ longestMs }: Impact) => `longest ${Math.round(longestMs).toLocaleString('en-US')} ms`;
export const describeShare = ({ faultyShare }: Impact) => `${(100 * faultyShare).toFixed(1)}% of reads on it`;
export const describeReturn = ({ backAfterMs }: Impact) =>
  backAfterMs === undefined ? `unused ${OUTAGES.cut.afterMs} ms later` : `back after ${Math.round(backAfterMs)} ms`;

const DESCRIPTIONS: Record<keyof typeof OUTAGES, ((impact: Impact) => string)[]> = {
  cut: [describeFailures, describeReturn],
  'all-cut': [describeFailures, describeLongest],
  silent: [describeFailures, describeLongest],
  slow: [describeShare],
};

async function readAfterWriting(cluster: Cluster, specs: ContenderSpec[]): Promise<string[]> {
  const faulty = cluster.replicas[0] as Server;
  return ContenderProcess.during(cluster, specs, async (children) => {
    await faulty.pauseReplay();
    const outcomes: string[] = [];
    for (const [index, child] of children.entries()) {
      const { stale, onReplica } = await child.run('writeThenRead', ITEM_COUNT + 1 + index * WRITES, WRITES);
      outcomes.push(`${stale} of ${WRITES} stale, ${onReplica} on replicas`);
    }
    await cluster.heal();
    return outcomes;
  });
}

export async function compare(cluster: Cluster, item: PeerFaultItem, settings: Settings): Promise<Comparison> {
  const { engine } = cluster;
  const peers = PEERS.filter((name) => runsOn(name, engine) && (settings.contenders?.includes(name) ?? true));
  const specs = ['ours' as const, ...peers].map((name) => ({ name }));
  const outcomes =
    item === 'stale'
      ? await readAfterWriting(cluster, specs)
      : (await readThrough(cluster, OUTAGES[item], specs, PAUSE_MS)).map((impact) =>
          DESCRIPTIONS[item].map((describe) => describe(impact)).join(', '),
        );
  return {
    engine,
    title: item === 'stale' ? 'Write then read, one replica paused' : OUTAGES[item].title,
    outcomes: new Map(specs.map(({ name }, index) => [name, outcomes[index] as string])),
  };
}

export function comparisonTables(comparisons: Comparison[]): string {
  return [...new Set(comparisons.map(({ engine }) => engine))]
    .map((engine) => {
      const columns = comparisons.filter((comparison) => comparison.engine === engine);
      return table(
        [ENGINE_TITLES[engine], ...columns.map(({ title }) => title)],
        [...(columns[0]?.outcomes.keys() ?? [])].map((name) => [
          CONTENDERS[name].title,
          ...columns.map(({ outcomes }) => outcomes.get(name) ?? ''),
        ]),
      );
    })
    .join('\n\n');
}
