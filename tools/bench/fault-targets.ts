import { setTimeout as sleep } from 'node:timers/promises';
import { type Cluster, type Server, waitFor } from '../servers/index.js';
import { sharedNowMs } from './clock.js';
import { ContenderProcess, type ContenderSpec } from './contender-process.js';
import { describeFailures, describeLongest, describeReturn, describeShare } from './fault-comparison.js';
import { type Impact, OUTAGES, type Outage, readThrough } from './outage.js';
import type { FAULT_ITEMS } from './sections.js';
import type { TargetResult } from './target-result.js';

type Result = Omit<TargetResult, 'engine'>;

const OURS: ContenderSpec = { name: 'ours' };
const WRITE_WAITS_MS = 1000;

const unharmed = ({ failed, uncaught }: Impact) => failed + uncaught === 0;

async function alone(cluster: Cluster, outage: Outage): Promise<Impact> {
  return (await readThrough(cluster, outage, [OURS], 0))[0] as Impact;
}

/** It leaves the cluster without its first primary. */
async function promoteUnderAWaitingWrite(cluster: Cluster, child: ContenderProcess): Promise<Result> {
  const successor = cluster.replicas[0] as Server;
  await child.run('startReaders', 0);
  await cluster.primary.kill();
  await waitFor(async () => (await child.run('status')).nodes.some(({ state }) => state === 'blacklisted'));
  const promote = async () => {
    await sleep(WRITE_WAITS_MS);
    const orderedAtMs = sharedNowMs();
    await successor.promote();
    return { orderedAtMs, promotedAtMs: sharedNowMs() };
  };
  const [{ endMs, node }, { orderedAtMs, promotedAtMs }] = await Promise.all([child.run('writeOnce'), promote()]);
  const afterMs = Math.max(0, endMs - promotedAtMs);
  return {
    what: 'A write that waits for a promotion',
    target: 'done within 500 ms of it',
    figure: `${Math.round(afterMs)} ms (${Math.round(endMs - orderedAtMs)} ms from the command), on ${node}`,
    met: afterMs <= 500 && node === successor.name,
  };
}

/** This library by itself, with 8 readers that never pause. */
export const FAULT_TARGETS: Record<(typeof FAULT_ITEMS)[number], (cluster: Cluster) => Promise<Result>> = {
  async cut(cluster) {
    const impact = await alone(cluster, OUTAGES.cut);
    return {
      what: OUTAGES.cut.title,
      target: 'no read fails; it serves again within 1,500 ms',
      figure: `${describeFailures(impact)}, ${describeReturn(impact)}`,
      met: unharmed(impact) && impact.backAfterMs !== undefined && impact.backAfterMs <= 1500,
    };
  },

  async 'all-cut'(cluster) {
    const impact = await alone(cluster, OUTAGES['all-cut']);
    const figure = describeFailures(impact);
    return { what: OUTAGES['all-cut'].title, target: 'no read fails', figure, met: unharmed(impact) };
  },

  async silent(cluster) {
    const impact = await alone(cluster, OUTAGES.silent);
    return {
      what: OUTAGES.silent.title,
      target: 'no read fails or takes over 500 ms',
      figure: `${describeFailures(impact)}, ${describeLongest(impact)}`,
      met: unharmed(impact) && impact.longestMs <= 500,
    };
  },

  async slow(cluster) {
    const impact = await alone(cluster, OUTAGES.slow);
    return {
      what: OUTAGES.slow.title,
      target: 'at most 2% of reads, from a second later',
      figure: describeShare(impact),
      met: impact.faultyShare <= 0.02,
    };
  },

  'no-ban': (cluster) =>
    ContenderProcess.during(cluster, [OURS], async ([child]) => {
      await child.run('startReaders', 0);
      const bans = await child.run('provokeBans');
      const what = 'A 4 s query, 30 SQL errors and a 3 s event-loop stall';
      return { what, target: 'no ban', figure: `${bans} bans`, met: bans === 0 };
    }),

  promotion: (cluster) =>
    ContenderProcess.during(cluster, [OURS], ([child]) => promoteUnderAWaitingWrite(cluster, child)),
};
