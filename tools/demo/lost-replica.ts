import { setTimeout as sleep } from 'node:timers/promises';
import { ReplicatedDatabase } from 'replicated-db';
import type { Cluster } from '../servers/cluster.js';
import { waitFor } from '../servers/wait-for.js';
import { say } from './say.js';
import { READERS, startTraffic, type Traffic } from './traffic.js';

const TICK_MS = 500;
const TICKS_A_PHASE = 4;
const RETURN_TIMEOUT_MS = 30_000;

function showEvents(db: ReplicatedDatabase): void {
  db.on('node:down', ({ node, error }) => say(`event node:down  ${node} (${error?.message})`));
  db.on('node:up', ({ node }) => say(`event node:up    ${node}`));
  db.on('failover', ({ from, to }) => say(`event failover   a read moved from ${from} to ${to}`));
  db.on('fallback', ({ pool }) => say(`event fallback   no replica left in pool ${pool}`));
}

async function showShares(cluster: Cluster, { reads, writes }: Traffic): Promise<void> {
  for (let tick = 0; tick < TICKS_A_PHASE; tick++) {
    await sleep(TICK_MS);
    const recent = reads.takeRecent();
    const total = [...recent.values()].reduce((sum, count) => sum + count, 0);
    const shares = cluster.servers.map(({ name }) => {
      const percent = Math.round((100 * (recent.get(name) ?? 0)) / Math.max(total, 1));
      return `${name} ${String(percent).padStart(3)}%`;
    });
    const written = [...writes.takeRecent()].map(([name, count]) => `${count} on ${name}`).join(', ');
    say(`${String(total).padStart(5)} reads: ${shares.join('  ')} | writes: ${written || 'none'}`);
  }
}

async function loseAndRegainReplica(cluster: Cluster, db: ReplicatedDatabase, traffic: Traffic): Promise<void> {
  const [replica] = cluster.replicas;
  if (!replica) throw new Error('The demo needs a replica');
  say(`Running ${READERS} readers and a writer`);
  await showShares(cluster, traffic);

  say(`Killing ${replica.name} with SIGKILL`);
  await replica.kill();
  await showShares(cluster, traffic);

  say(`Starting ${replica.name} again`);
  await replica.start();
  await waitFor(() => db.status().nodes.some(({ name, state }) => name === replica.name && state === 'up'), {
    timeoutMs: RETURN_TIMEOUT_MS,
    what: `${replica.name} to serve again`,
  });
  await showShares(cluster, traffic);
}

function showOutcome({ reads, writes }: Traffic): void {
  console.log(`\nReads:  ${reads.succeeded} answered, ${reads.errors.length} failed`);
  console.log(`Writes: ${writes.succeeded} answered, ${writes.errors.length} failed`);
  const [firstError] = [...reads.errors, ...writes.errors];
  if (firstError) throw firstError;
}

/** The first act: a replica dies and returns under reads. */
export async function showLostReplica(cluster: Cluster): Promise<void> {
  const db = new ReplicatedDatabase(cluster.config());
  try {
    showEvents(db);
    await db.connect();
    const traffic = startTraffic(db, cluster.nodeSql);
    await loseAndRegainReplica(cluster, db, traffic).finally(traffic.stop);
    showOutcome(traffic);
  } finally {
    await db.close();
  }
}
