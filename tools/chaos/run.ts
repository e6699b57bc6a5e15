import { ReplicatedDatabase, type ReplicatedDatabaseOptions } from 'replicated-db';
import {
  type Cluster,
  type ClusterConfig,
  type Engine,
  startCluster,
  startHaproxy,
  waitFor,
} from '../servers/index.js';
import { Client } from './client.js';
import { FaultInjector } from './fault-injector.js';
import type { History } from './history.js';
import { busyPools, collectUncaught, lasting, openConnections } from './leaks.js';
import type { Episode } from './schedule.js';
import { startWorkload } from './workload.js';
import { createWritesTable, RowUnion, readWrittenRows } from './written-rows.js';

export interface ChaosPlan {
  engine: Engine;
  seed: number;
  schedule: Episode[];
  exactlyOnce?: boolean;
  throughAddresses?: boolean;
  /** For the library, which otherwise has its defaults. */
  options?: Partial<ReplicatedDatabaseOptions>;
}

/** Beyond a wait for a primary and then for a connection. */
const SETTLE_TIMEOUT_MS = 25_000;

/** Starts a cluster, runs the schedule under load, and returns what happened. It judges nothing. */
export async function runChaos(plan: ChaosPlan): Promise<History> {
  const cluster = await startCluster(plan.engine);
  const history: History = {
    exactlyOnce: plan.exactlyOnce ?? false,
    throughAddresses: plan.throughAddresses ?? false,
    nodes: cluster.servers.map(({ name }) => name),
    firstPrimary: cluster.primary.name,
    reads: [],
    writes: [],
    faults: [],
    promotions: [],
    finalRows: [],
    strayRows: [],
    retries: 0,
    settledCommits: [],
    leaks: [],
    uncaught: [],
  };
  const stopCollecting = collectUncaught(history.uncaught);
  try {
    await createWritesTable(cluster.primary);
    await cluster.caughtUp();
    const addresses = plan.throughAddresses ? await startHaproxy(cluster) : undefined;
    await runSchedule(plan, cluster, (addresses ?? cluster).config(), history).finally(addresses?.stop);
    return history;
  } finally {
    await cluster.stop();
    stopCollecting();
  }
}

async function runSchedule(
  { seed, schedule, options }: ChaosPlan,
  cluster: Cluster,
  nodes: ClusterConfig,
  history: History,
): Promise<void> {
  const config = { ...nodes, ...(history.exactlyOnce && { failover: { commitLog: true } }), ...options };
  const open = () => new Client(new ReplicatedDatabase(config), cluster, history);
  const clients: [Client, Client] = [open(), open()];
  const rowsEverSeen = new RowUnion();
  const injector = new FaultInjector(cluster, history, rowsEverSeen, async (name) =>
    (await Promise.all(clients.map((client) => client.takesForPrimary(name)))).every(Boolean),
  );
  try {
    await Promise.all(clients.map(({ db }) => db.connect()));
    if (history.exactlyOnce) {
      await clients[0].db.setUpCommitLog();
      await cluster.setSynchronous();
    }
    const stop = startWorkload(seed, clients, history.exactlyOnce);
    try {
      for (const episode of schedule) await injector.run(episode);
    } finally {
      // The checker finds the calls that outlast this.
      await waitFor(stop, { timeoutMs: SETTLE_TIMEOUT_MS }).catch(() => {});
    }
    history.leaks.push(...(await lasting(async () => clients.flatMap(({ db }) => busyPools(db)))));
    // Closing fails the calls that hang, which must stay unsettled in the history.
    history.reads = history.reads.map((read) => (read.endMs === undefined ? { ...read } : read));
    history.writes = history.writes.map((write) => ({ ...write }));
  } finally {
    await Promise.all(clients.map(({ db }) => db.close()));
  }
  history.leaks.push(...(await lasting(() => openConnections(cluster))));

  await cluster.caughtUp();
  for (const server of cluster.servers) rowsEverSeen.add(await readWrittenRows(server));
  history.finalRows = await readWrittenRows(injector.primary);
  history.strayRows = rowsEverSeen.without(history.finalRows);
}
