import { inspect } from 'node:util';
import { ReplicatedDatabase, type ReplicatedDatabaseOptions } from 'replicated-db';
import { type Cluster, type Engine, startCluster, waitFor } from '../servers/index.js';
import { Client } from './client.js';
import { FaultInjector } from './fault-injector.js';
import type { History } from './history.js';
import { busyPools, lasting, openConnections } from './leaks.js';
import type { Episode } from './schedule.js';
import { startWorkload } from './workload.js';
import { createWritesTable, RowUnion, readWrittenRows } from './written-rows.js';

export interface ChaosPlan {
  engine: Engine;
  seed: number;
  schedule: Episode[];
  /** For the library, which otherwise has its defaults. */
  options?: Partial<ReplicatedDatabaseOptions>;
}

/** Beyond a wait for a primary and then for a connection. */
const SETTLE_TIMEOUT_MS = 25_000;

/** Starts a cluster, runs the schedule under load, and returns what happened. It judges nothing. */
export async function runChaos(plan: ChaosPlan): Promise<History> {
  const cluster = await startCluster(plan.engine);
  const history: History = {
    nodes: cluster.servers.map(({ name }) => name),
    firstPrimary: cluster.primary.name,
    reads: [],
    writes: [],
    faults: [],
    promotions: [],
    finalRows: [],
    strayRows: [],
    leaks: [],
    uncaught: [],
  };
  const onUncaught = (error: unknown) => history.uncaught.push(inspect(error));
  process.on('uncaughtException', onUncaught).on('unhandledRejection', onUncaught);
  try {
    await createWritesTable(cluster.primary);
    await cluster.caughtUp();
    await runSchedule(plan, cluster, history);
    return history;
  } finally {
    await cluster.stop();
    process.off('uncaughtException', onUncaught).off('unhandledRejection', onUncaught);
  }
}

async function runSchedule({ seed, schedule, options }: ChaosPlan, cluster: Cluster, history: History): Promise<void> {
  const open = () => new Client(new ReplicatedDatabase({ ...cluster.config(), ...options }), cluster, history);
  const clients: [Client, Client] = [open(), open()];
  const statuses = () => clients.flatMap(({ db }) => db.status().nodes);
  const rowsEverSeen = new RowUnion();
  const injector = new FaultInjector(cluster, history, rowsEverSeen, (primary) =>
    statuses().every(({ name, role }) => (name === primary) === (role === 'primary')),
  );
  try {
    await Promise.all(clients.map(({ db }) => db.connect()));
    const stop = startWorkload(seed, clients);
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
