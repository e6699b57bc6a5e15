import { setTimeout as sleep } from 'node:timers/promises';
import type { Hop, HopSocket, Server } from '../../servers/index.js';
import { findRunning, kill, limitConnections, withTableLocked } from './operator.js';
import { PLAIN_READ, type Trial, type Work } from './trial.js';
import { abandonedReads, abandonedStream, longWork, slowReads, slowWrites } from './workload.js';

export interface Disturbance {
  title: string;
  /** It hits one node, so it is tried on the primary and on a replica. */
  onOneNode?: true;
  /** It changes the servers for every client, so no other trial may run beside it. */
  exclusive?: true;
  /** Other calls would be a sign of life. */
  withoutSteadyLoad?: true;
  /** PgBouncer stands before each node, with this many server connections. */
  poolerSize?: number;
  /** The least and the most. By default it outlasts `health.timeoutMs`. */
  forMs?: [number, number];
  run(trial: Trial): Promise<unknown>;
}

/** For statements to reach their servers. */
const LEAD_MS = 300;

/** Starts work that outlasts the fault, and then gives the fault to each side's hop. */
async function underLongWork(trial: Trial, fault: (hop: Hop) => void): Promise<void> {
  const { server, forMs, hopsTo } = trial.setup;
  longWork(trial, forMs + 2 * LEAD_MS);
  abandonedReads(trial, forMs + 2 * LEAD_MS);
  await sleep(LEAD_MS);
  for (const hop of hopsTo(server)) fault(hop);
  await sleep(forMs);
  for (const hop of hopsTo(server)) hop.heal();
}

/** The bare pools have no such socket, and so no fault. */
function silenceProbe(trial: Trial): Promise<void> {
  return underLongWork(trial, (hop) => hop.sockets.find((socket) => !socket.sent(trial.setup.sql.prefix))?.freeze());
}

function pooledSocket({ setup: { random, sql } }: Trial, hop: Hop): HopSocket | undefined {
  return random.pick(hop.sockets.filter((socket) => socket.sent(sql.prefix)));
}

/** More callers come than there are connections, so that each pool tries to open some. */
async function withoutNewConnections(trial: Trial): Promise<void> {
  slowWrites(trial, 100, 8);
  slowReads(trial, 100, 16);
  await sleep(trial.setup.forMs);
}

async function withHopsClosed(trial: Trial, close: (hop: Hop) => void): Promise<void> {
  const hops = trial.setup.cluster.servers.flatMap(trial.setup.hopsTo);
  hops.forEach(close);
  await withoutNewConnections(trial);
  for (const hop of hops) hop.heal();
}

/** An operator ends a read wherever it shows, for as long as its caller waits. */
async function killWhereSeen(trial: Trial, what: 'statement' | 'connection'): Promise<void> {
  const { cluster, sql, forMs, history } = trial.setup;
  const label = `killed_${what}_`;
  const runsOfOurs = new Set<string>();
  let waiting = true;
  trial
    .onBoth(`killed ${what}`, {}, (side) => side.read(sql.slowItem(forMs / 1000, `${label}${side.name}`)))
    .then(() => {
      waiting = false;
    });
  const killOn = async (server: Server) => {
    for (const { connectionId, runId, text } of await findRunning(server, sql.prefix, label)) {
      const run = `${server.name} ${runId}`;
      if (runsOfOurs.has(run)) continue;
      if (text.includes(`${label}ours`)) runsOfOurs.add(run);
      await kill(server, connectionId, what);
    }
  };
  while (waiting) {
    await sleep(100);
    await Promise.all(cluster.servers.map(killOn));
  }
  history.runsOfKilled.push(runsOfOurs.size);
}

async function migrate(trial: Trial): Promise<void> {
  const { cluster, sql, random } = trial.setup;
  const { accounts, placeholder, prefix } = sql;
  const change = (ddl: string) => cluster.primary.admin(ddl).then(() => cluster.caughtUp());
  const readRepeatedly = async (kind: string, text: string, how: 'read' | 'readLatest') => {
    // Outside a session, the writes of the steady load would keep reads off a replica that is behind.
    const work: Work = (side) => side.session(() => side[how](text, ['3']));
    for (let round = 0; round < 6; round++) await trial.onBoth(kind, PLAIN_READ, work, 2);
  };
  const wholeRow = `SELECT * FROM ${accounts} WHERE code = ${placeholder}`;
  await readRepeatedly('read before a migration', wholeRow, 'read');
  await change(`ALTER TABLE ${accounts} ADD COLUMN note varchar(20) DEFAULT 'none'`);
  await readRepeatedly('read after a new column', wholeRow, 'read');
  await change(
    `ALTER TABLE ${accounts} ${cluster.engine === 'postgres' ? 'ALTER code TYPE' : 'MODIFY code'} varchar(20)`,
  );
  await readRepeatedly('read after a new type', wholeRow, 'read');

  const behind = random.pick(cluster.replicas);
  await behind.pauseReplay();
  await change(`ALTER TABLE ${accounts} ADD COLUMN tier int DEFAULT 7; CREATE TABLE ${prefix}new (id int)`);
  const lacking = 'that a replica lacks';
  await readRepeatedly(`column ${lacking}`, `SELECT tier FROM ${accounts} WHERE code = ${placeholder}`, 'readLatest');
  await readRepeatedly(`table ${lacking}`, `SELECT id FROM ${prefix}new WHERE id = ${placeholder}`, 'readLatest');
  await behind.resumeReplay();
}

const ENTRIES = {
  hiccup: {
    title: 'The link to a node stalls for under a second',
    onOneNode: true,
    forMs: [400, 900],
    run: (trial) => underLongWork(trial, (hop) => hop.freeze()),
  },
  stall: {
    title: 'The link to a node stalls for 3 to 5 s',
    onOneNode: true,
    forMs: [3000, 5000],
    run: (trial) => underLongWork(trial, (hop) => hop.freeze()),
  },
  'silent-probe': {
    title: "The probe's socket goes silent",
    onOneNode: true,
    run: silenceProbe,
  },
  'silent-probe-at-rest': {
    title: "The probe's socket goes silent, with no other traffic",
    onOneNode: true,
    withoutSteadyLoad: true,
    run: silenceProbe,
  },
  'silent-socket': {
    title: 'One pooled socket goes silent',
    onOneNode: true,
    run(trial) {
      trial.setup.history.oneCallMay = 'wait';
      return underLongWork(trial, (hop) => pooledSocket(trial, hop)?.freeze());
    },
  },
  'reset-socket': {
    title: 'One pooled socket is reset',
    onOneNode: true,
    forMs: [1000, 1500],
    run(trial) {
      trial.setup.history.oneCallMay = 'fail';
      return underLongWork(trial, (hop) => pooledSocket(trial, hop)?.reset());
    },
  },
  'refused-connects': {
    title: 'New connections are refused',
    run: (trial) => withHopsClosed(trial, (hop) => hop.refuseNew()),
  },
  'hanging-connects': {
    title: 'New connections hang',
    run: (trial) => withHopsClosed(trial, (hop) => hop.freezeNew()),
  },
  'connection-limit': {
    title: 'The login is at its connection limit',
    exclusive: true,
    async run(trial) {
      await limitConnections(trial.setup.cluster, true);
      await withoutNewConnections(trial);
      await limitConnections(trial.setup.cluster, false);
    },
  },
  'busy-pooler': {
    title: 'Slow statements fill PgBouncer',
    poolerSize: 4,
    run: (trial) => Promise.all([slowWrites(trial, trial.setup.forMs, 6), slowReads(trial, trial.setup.forMs, 10)]),
  },
  'paused-pooler': {
    title: 'PgBouncer is paused',
    poolerSize: 20,
    async run(trial) {
      const { poolers, forMs } = trial.setup;
      await Promise.all(poolers.map((pooler) => pooler.pause()));
      await sleep(forMs);
      await Promise.all(poolers.map((pooler) => pooler.resume()));
    },
  },
  lock: {
    title: 'A table is locked',
    run(trial) {
      const { cluster, sql, forMs } = trial.setup;
      return withTableLocked(cluster, sql.accounts, () => {
        trial.onBoth('read behind a lock', PLAIN_READ, (side) => side.session(() => side.read(sql.account, [1])), 6);
        trial.onBoth('write behind a lock', {}, (side) => side.write(sql.deposit, [1]), 3);
        return sleep(forMs);
      });
    },
  },
  'slow-statements': {
    title: 'Statements are slow, and some callers give up',
    run(trial) {
      const { forMs } = trial.setup;
      const calls = [longWork(trial, forMs), slowReads(trial, forMs, 4), abandonedReads(trial, Math.round(forMs / 2))];
      return Promise.all([...calls, abandonedStream(trial)]);
    },
  },
  'killed-statements': {
    title: 'An operator kills statements and connections',
    run: (trial) =>
      Promise.all([
        longWork(trial, trial.setup.forMs),
        killWhereSeen(trial, 'statement'),
        killWhereSeen(trial, 'connection'),
      ]),
  },
  migration: { title: 'Another process migrates the schema', run: migrate },
  'standby-away': {
    title: 'The synchronous standbys are away',
    exclusive: true,
    async run(trial) {
      const { cluster, sql, forMs } = trial.setup;
      await cluster.setSynchronous();
      await Promise.all(cluster.replicas.map((replica) => replica.disconnectReplication()));
      const timedOut = trial.giveUp('timed-out write', (db) =>
        db.query(sql.deposit, [2], { timeoutMs: Math.round(forMs / 4) }),
      );
      await Promise.all([timedOut, sleep(forMs)]);
      await Promise.all(cluster.replicas.map((replica) => replica.reconnectReplication()));
      await cluster.caughtUp();
      await cluster.setSynchronous(false);
    },
  },
} satisfies Record<string, Disturbance>;

export type DisturbanceName = keyof typeof ENTRIES;

export const DISTURBANCES: Record<DisturbanceName, Disturbance> = ENTRIES;
export const DISTURBANCE_NAMES = Object.keys(ENTRIES) as DisturbanceName[];
