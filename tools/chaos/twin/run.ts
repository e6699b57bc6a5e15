import { setTimeout as sleep } from 'node:timers/promises';
import type { ReplicatedDatabase } from 'replicated-db';
import {
  type Cluster,
  type ClusterConfig,
  type Engine,
  type Hop,
  type PgBouncer,
  type Server,
  startCluster,
  startHop,
  startPgBouncer,
  waitFor,
} from '../../servers/index.js';
import { busyPools, collectUncaught, lasting } from '../leaks.js';
import { Random } from '../random.js';
import { DISTURBANCES } from './disturbances.js';
import type { TrialHistory, TwinHistory } from './history.js';
import { type Library, loadLibrary } from './library.js';
import { findRunning, kill } from './operator.js';
import type { PlannedTrial } from './schedule.js';
import { openBare, openOurs } from './sides.js';
import { statementsFor } from './statements.js';
import { Trial } from './trial.js';
import { startSteadyLoad, warmUp } from './workload.js';

export interface TwinPlan {
  engine: Engine;
  seed: number;
  trials: PlannedTrial[];
  library?: Library;
  /** How many trials may run side by side. Each has its own hops, pools and tables. */
  atOnce?: number;
}

/** Of steady load, before and after the disturbance. */
const MARGIN_MS = 300;
const SETTLE_TIMEOUT_MS = 25_000;
/** For a cancel to arrive. MariaDB takes 5 s to notice by itself that a sleeping statement's client has gone. */
const CANCEL_TIMEOUT_MS = 3000;
const EVENTS = ['node:down', 'node:up', 'node:lagging', 'node:diverged', 'fallback', 'failover'] as const;
const MAX_EVENTS = 40;
/** PgBouncer takes a PAUSE during a server login for a failed login, and would then refuse both sides for 15 s. */
const POOLER_SETTINGS = { server_login_retry: 0 };

/** Starts a cluster, runs each trial, and returns what happened. It judges nothing. */
export async function runTwin(plan: TwinPlan): Promise<TwinHistory> {
  const history: TwinHistory = { trials: [], uncaught: [] };
  const cluster = await startCluster(plan.engine, { hops: false });
  const stopCollecting = collectUncaught(history.uncaught);
  const runAll = async (exclusive: boolean, atOnce: number) => {
    const queue = [...plan.trials.keys()].filter(
      (index) => Boolean(DISTURBANCES[(plan.trials[index] as PlannedTrial).disturbance].exclusive) === exclusive,
    );
    const worker = async () => {
      for (let index = queue.shift(); index !== undefined; index = queue.shift()) {
        history.trials.push(await runTrial(plan, cluster, index));
      }
    };
    await Promise.all(Array.from({ length: atOnce }, worker));
  };
  try {
    for (const index of plan.trials.keys()) await cluster.primary.admin(statementsOf(plan, index).createTables);
    await cluster.caughtUp();
    await runAll(false, plan.atOnce ?? 1);
    await runAll(true, 1);
    return history;
  } finally {
    await cluster.stop();
    stopCollecting();
  }
}

function statementsOf({ engine }: TwinPlan, index: number) {
  return statementsFor(engine, `twin${index}_`);
}

/** One side's way to the servers: a hop before each, and perhaps PgBouncer between the two. */
async function openLinks(cluster: Cluster, poolSize: number | undefined) {
  const hops = new Map<Server, Hop>();
  const poolers: PgBouncer[] = [];
  for (const server of cluster.servers) {
    const pooler = poolSize ? await startPgBouncer(server, { poolSize, settings: POOLER_SETTINGS }) : undefined;
    if (pooler) poolers.push(pooler);
    hops.set(server, await startHop(pooler?.port ?? server.directPort));
  }
  const nodeOf = (server: Server) => ({ ...server.node, port: (hops.get(server) as Hop).port });
  const replication = { write: nodeOf(cluster.primary), read: cluster.replicas.map(nodeOf) };
  return {
    hops,
    poolers,
    config: cluster.config({ replication }) as ClusterConfig,
    close: () => Promise.all([...[...hops.values()].map((hop) => hop.close()), ...poolers.map((each) => each.stop())]),
  };
}

async function runTrial(plan: TwinPlan, cluster: Cluster, index: number): Promise<TrialHistory> {
  const { disturbance, nodeIndex, forMs } = plan.trials[index] as PlannedTrial;
  const { title, onOneNode, poolerSize, withoutSteadyLoad, run } = DISTURBANCES[disturbance];
  const server = cluster.servers[nodeIndex] as Server;
  const history: TrialHistory = {
    title: `${title} (${onOneNode ? `${server.name}, ` : ''}${forMs} ms)`,
    disturbance,
    pairs: [],
    givenUp: [],
    runsOfKilled: [],
    leftRunning: [],
    leaks: [],
    events: [],
  };
  const links = await Promise.all([openLinks(cluster, poolerSize), openLinks(cluster, poolerSize)]);
  const bare = openBare(links[0].config);
  const ours = await openOurs(plan.library ?? loadLibrary(), links[1].config);
  const trial = new Trial({
    cluster,
    server,
    forMs,
    random: new Random(plan.seed, `disturbance ${index}`),
    sql: statementsOf(plan, index),
    hopsTo: (target) => links.map(({ hops }) => hops.get(target) as Hop),
    poolers: links.flatMap(({ poolers }) => poolers),
    bare,
    ours,
    history,
  });
  try {
    await warmUp(trial);
    recordEvents(ours.db, history.events);
    const stopLoad = startSteadyLoad(trial, new Random(plan.seed, `load ${index}`));
    if (withoutSteadyLoad) stopLoad();
    try {
      await sleep(MARGIN_MS);
      await run(trial);
      await sleep(MARGIN_MS);
    } finally {
      stopLoad();
    }
    // The checker finds the calls that outlast this.
    await waitFor(() => trial.isSettled, { timeoutMs: SETTLE_TIMEOUT_MS }).catch(() => {});
    await inspectRemains(trial);
    // Closing fails the calls that hang, which must stay as they are in the history.
    return structuredClone(history);
  } finally {
    await ours.close();
    const bareClosed = bare.close();
    await Promise.all(links.map(({ close }) => close()));
    await bareClosed;
  }
}

function recordEvents(db: ReplicatedDatabase, events: string[]): void {
  const startedAtMs = performance.now();
  for (const name of EVENTS) {
    db.on(name, (fields: object) => {
      const values = Object.values(fields).filter((value) => typeof value !== 'number');
      const line = `${Math.round(performance.now() - startedAtMs)} ms ${name} ${values.join(' ')}`;
      if (events.length < MAX_EVENTS) events.push(line);
    });
  }
}

async function inspectRemains(trial: Trial): Promise<void> {
  const { cluster, sql, ours, history } = trial.setup;
  const running = async () => {
    const onEach = cluster.servers.map(async (server) =>
      (await findRunning(server, sql.prefix)).map((statement) => ({ server, ...statement })),
    );
    return (await Promise.all(onEach)).flat();
  };
  const [left, leaks] = await Promise.all([
    lasting(running, CANCEL_TIMEOUT_MS),
    lasting(async () => busyPools(ours.db), CANCEL_TIMEOUT_MS),
  ]);
  history.leaks = leaks;
  history.leftRunning = left.map(({ server, text }) => `${server.name}: ${text}`);
  for (const { server, connectionId } of left) await kill(server, connectionId, 'connection');
  await trial.countStoredRows();
}
