import { setTimeout as sleep } from 'node:timers/promises';
import type { Cluster, Server } from '../servers/index.js';
import type { Sample } from './child/under-faults.js';
import { sharedNowMs } from './clock.js';
import { ContenderProcess, type ContenderSpec } from './contender-process.js';

export interface Outage {
  title: string;
  /** `faulty` is the first replica. */
  begin(faulty: Server, cluster: Cluster): void;
  forMs: number;
  /** How long the readers go on after it. */
  afterMs: number;
}

export const OUTAGES = {
  cut: { title: 'One replica cut for 2 s', begin: (faulty) => faulty.hop.cut(), forMs: 2000, afterMs: 2000 },
  'all-cut': {
    title: 'Both replicas cut for 2 s',
    begin(_, { replicas }) {
      for (const { hop } of replicas) hop.cut();
    },
    forMs: 2000,
    afterMs: 200,
  },
  silent: { title: 'One replica silent for 4 s', begin: (faulty) => faulty.hop.freeze(), forMs: 4000, afterMs: 200 },
  slow: { title: 'One replica 50 ms slower', begin: (faulty) => faulty.hop.delay(50), forMs: 3000, afterMs: 0 },
} satisfies Record<string, Outage>;

export interface Impact {
  reads: number;
  failed: number;
  /** Each would have ended an ordinary process. */
  uncaught: number;
  longestMs: number;
  /** From the end of the fault to the faulty replica's first answer to a new read. Undefined if none came. */
  backAfterMs: number | undefined;
  /** The faulty replica's share of the reads that began from a second into the fault until its end. */
  faultyShare: number;
}

const BEFORE_MS = 700;
const SETTLING_MS = 1000;

export function measureImpact(
  samples: Sample[],
  faulty: string,
  fromMs: number,
  toMs: number,
): Omit<Impact, 'uncaught'> {
  const exposed = samples.filter(({ endMs }) => endMs >= fromMs);
  const settled = exposed.filter(({ startMs }) => startMs >= fromMs + SETTLING_MS && startMs < toMs);
  const back = exposed.find(({ node, startMs }) => node === faulty && startMs >= toMs);
  return {
    reads: exposed.length,
    failed: exposed.filter(({ node }) => node === undefined).length,
    longestMs: exposed.reduce((most, { startMs, endMs }) => Math.max(most, endMs - startMs), 0),
    backAfterMs: back && back.endMs - toMs,
    faultyShare: settled.filter(({ node }) => node === faulty).length / settled.length,
  };
}

/** All the specs read through the same fault at once. */
export function readThrough(
  cluster: Cluster,
  outage: Outage,
  specs: ContenderSpec[],
  pauseMs: number,
): Promise<Impact[]> {
  const faulty = cluster.replicas[0] as Server;
  return ContenderProcess.during(cluster, specs, async (children) => {
    for (const child of children) await child.run('round', 'read', { callers: 8 }, 0.1);
    await Promise.all(children.map((child) => child.run('startReaders', pauseMs)));
    await sleep(BEFORE_MS);
    const fromMs = sharedNowMs();
    outage.begin(faulty, cluster);
    await sleep(outage.forMs);
    for (const { hop } of cluster.replicas) hop.heal();
    const toMs = sharedNowMs();
    await sleep(outage.afterMs);
    return Promise.all(
      children.map(async (child) => ({
        ...measureImpact(await child.run('stopReaders'), faulty.name, fromMs, toMs),
        uncaught: await child.run('uncaughtErrors'),
      })),
    );
  });
}
