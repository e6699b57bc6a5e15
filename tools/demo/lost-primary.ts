import { setTimeout as sleep } from 'node:timers/promises';
import { ReplicatedDatabase } from 'replicated-db';
import type { Cluster } from '../servers/cluster.js';
import type { Server } from '../servers/server.js';
import { say } from './say.js';
import { Tally } from './traffic.js';

const WRITERS = 8;
const TICK_MS = 500;
const TICKS_A_PHASE = 3;

interface Payments {
  tally: Tally;
  acknowledged: number[];
  stop(): Promise<unknown>;
}

/** The writers never pause, so that the kill finds some of them within a COMMIT. */
function startPayments(db: ReplicatedDatabase, nodeSql: string): Payments {
  const tally = new Tally();
  const acknowledged: number[] = [];
  const insert = `INSERT INTO payments VALUES ($1) RETURNING ${nodeSql} AS node`;
  let lastId = 0;
  let running = true;
  const pay = async (id: number) => {
    const result = await db.transaction((tx) => tx.query<{ node: string }>(insert, [id]), { retry: true });
    acknowledged.push(id);
    return result;
  };
  const writers = Array.from({ length: WRITERS }, async () => {
    while (running && tally.errors.length < WRITERS) await tally.record(pay(++lastId));
  });
  return {
    tally,
    acknowledged,
    stop() {
      running = false;
      return Promise.all(writers);
    },
  };
}

async function showCommits({ tally }: Payments): Promise<void> {
  for (let tick = 0; tick < TICKS_A_PHASE; tick++) {
    await sleep(TICK_MS);
    say(`commits: ${[...tally.takeRecent()].map(([name, count]) => `${count} on ${name}`).join(', ') || 'none'}`);
  }
}

/** As an operator would: only the standby that has received the most is sure to have every acknowledged commit. */
async function promoteFurthestStandby({ replicas }: Cluster): Promise<Server> {
  const received = async (server: Server) => {
    const [row] = await server.admin("SELECT pg_last_wal_receive_lsn() - '0/0' AS bytes");
    return { server, bytes: Number(row?.bytes) };
  };
  const [successor, ...others] = (await Promise.all(replicas.map(received)))
    .sort((a, b) => b.bytes - a.bytes)
    .map(({ server }) => server);
  if (!successor) throw new Error('The demo needs a standby');
  say(`Promoting ${successor.name}`);
  await successor.promote();
  for (const other of others) await other.follow(successor);
  return successor;
}

async function showOutcome(primary: Server, { tally, acknowledged }: Payments): Promise<void> {
  const rows = await primary.admin<{ id: number }>('SELECT id FROM payments');
  const stored = new Set(rows.map(({ id }) => id));
  const lost = acknowledged.filter((id) => !stored.has(id)).length;
  const doubled = rows.length - stored.size;
  console.log(`\nTransactions: ${acknowledged.length} acknowledged, ${tally.errors.length} failed`);
  console.log(`Counted on ${primary.name}: ${rows.length} rows, ${lost} lost, ${doubled} doubled`);
  if (tally.errors.length > 0) throw tally.errors[0];
  if (lost + doubled > 0) throw new Error('A payment was lost or doubled');
}

/** The second act: the primary is killed and a standby promoted under writes. */
export async function showLostPrimary(cluster: Cluster): Promise<void> {
  const db = new ReplicatedDatabase(cluster.config({ failover: { commitLog: true } }));
  const counts = { retries: 0, settled: 0 };
  db.on('transaction:retry', () => counts.retries++);
  db.on('commit:settled', () => counts.settled++);
  db.on('primary:changed', ({ from, to }) => say(`event primary:changed  from ${from} to ${to}`));
  try {
    // Without a unique key, which would hide a doubled payment.
    await db.query('CREATE TABLE payments (id int)');
    await db.setUpCommitLog();
    await cluster.setSynchronous();
    say(`Running ${WRITERS} writers with retry, the commit log and synchronous replication`);
    const payments = startPayments(db, cluster.nodeSql);
    let successor: Server;
    try {
      await showCommits(payments);
      say(`Killing ${cluster.primary.name} with SIGKILL`);
      await cluster.primary.kill();
      successor = await promoteFurthestStandby(cluster);
      await showCommits(payments);
    } finally {
      await payments.stop();
    }
    say(`${counts.settled} lost answers to COMMIT were settled, and ${counts.retries} attempts were run again`);
    await showOutcome(successor, payments);
  } finally {
    await db.close();
  }
}
