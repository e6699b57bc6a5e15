import { setTimeout as sleep } from 'node:timers/promises';
import { ReplicatedDatabase } from 'replicated-db';
import { type Cluster, startCluster } from '../servers/cluster.js';
import { waitFor } from '../servers/wait-for.js';
import { READERS, startTraffic, type Traffic } from './traffic.js';

const TICK_MS = 500;
const TICKS_A_PHASE = 4;
const RETURN_TIMEOUT_MS = 30_000;

function say(text: string): void {
  console.log(`${process.uptime().toFixed(1).padStart(5)} s  ${text}`);
}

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
  const [victim] = cluster.replicas;
  if (!victim) throw new Error('The demo needs a replica');
  say(`Running ${READERS} readers and a writer`);
  await showShares(cluster, traffic);

  say(`Killing ${victim.name} with SIGKILL`);
  await victim.kill();
  await showShares(cluster, traffic);

  say(`Starting ${victim.name} again`);
  await victim.start();
  await waitFor(() => db.status().nodes.some(({ name, state }) => name === victim.name && state === 'up'), {
    timeoutMs: RETURN_TIMEOUT_MS,
    what: `${victim.name} to serve again`,
  });
  await showShares(cluster, traffic);
}

function showOutcome({ reads, writes }: Traffic): void {
  console.log(`\nReads:  ${reads.succeeded} answered, ${reads.errors.length} failed`);
  console.log(`Writes: ${writes.succeeded} answered, ${writes.errors.length} failed`);
  const [firstError] = [...reads.errors, ...writes.errors];
  if (firstError) throw firstError;
}

async function demonstrate(cluster: Cluster): Promise<void> {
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

async function main(): Promise<void> {
  say('Starting a PostgreSQL primary and two streaming standbys');
  const cluster = await startCluster('postgres', { hops: false });
  await demonstrate(cluster).finally(() => cluster.stop());
}

main().catch((error) => {
  console.error(error);
  process.exitCode = 1;
});
