import { ReplicatedDatabase, type ReplicatedDatabaseOptions } from 'replicated-db';
import { expect, onTestFinished } from 'vitest';
import { type Cluster, type Server, waitFor } from '../../tools/servers/index.js';
import { doctorOn, saved } from '../cli/cli.js';
import { nextId } from '../support/traffic.js';

/** What these helpers need of a `Cluster` or a `Galera`. */
type Servers = Pick<Cluster, 'nodeSql'>;

export const PATIENT = { timeoutMs: 30_000 };

/** A connected database that is closed after the test. */
export async function connect(options: object) {
  const db = new ReplicatedDatabase(options as ReplicatedDatabaseOptions);
  onTestFinished(() => db.close({ timeoutMs: 1000 }));
  await db.connect();
  return db;
}

/** Stops something that was started for one test. */
export function forThisTest<T extends { stop(): Promise<unknown> }>(started: T) {
  onTestFinished(async () => void (await started.stop()));
  return started;
}

/** Inserts a note whose body is the name of the server that took it. */
export async function write(db: Pick<ReplicatedDatabase, 'query'>, { nodeSql }: Servers) {
  const id = nextId();
  await db.query(`INSERT INTO notes VALUES (${id}, ${nodeSql})`);
  return id;
}

export async function writerOf(id: number, server: Server) {
  return (await server.admin(`SELECT body FROM notes WHERE id = ${id}`))[0]?.body;
}

/** Writes in one session and reads in another that has its token. Fails on a stale read; gives who answered. */
export async function readOwnWrites(db: ReplicatedDatabase, servers: Servers, count = 20) {
  const readers = new Set<string>();
  for (let turn = 0; turn < count; turn++) {
    const [id, token] = await db.session(async (session) => [await write(db, servers), await session.token()] as const);
    const sql = `SELECT ${servers.nodeSql} AS node, (SELECT count(*) FROM notes WHERE id = ${id}) AS found`;
    const { rows } = await db.session(() => db.query<{ node: string; found: number }>(sql), { token });
    expect(Number(rows[0].found), `the write, as ${rows[0].node} saw it`).toBe(1);
    readers.add(rows[0].node);
  }
  return [...readers].sort();
}

/** Who answers reads that are sent together, and need not see any write. */
export async function whoReads(db: ReplicatedDatabase, { nodeSql }: Servers, count = 24) {
  const read = () => db.query<{ node: string }>(`SELECT ${nodeSql} AS node`, [], { consistency: 'eventual' });
  const answers = await Promise.all(Array.from({ length: count }, read));
  return [...new Set(answers.map(({ rows }) => rows[0].node))].sort();
}

/** A wait whose failure shows how the database saw its nodes. */
export async function until(db: ReplicatedDatabase, condition: () => unknown, what = () => String(condition)) {
  await waitFor(condition, { ...PATIENT, what: 'a condition' }).catch((error) => {
    const nodes = db.status().nodes.map(({ name, role, state, lagMs, error }) => ({ name, role, state, lagMs, error }));
    error.message += `\nWanted ${what()}\n${nodes.map((node) => JSON.stringify(node)).join('\n')}`;
    throw error;
  });
}

/** Waits until reads are served by these servers and no others, three times in a row. */
export async function untilReadersAre(db: ReplicatedDatabase, servers: Servers, names: string[]) {
  const latest: string[] = [];
  const areThey = async () => {
    latest.push(String(await whoReads(db, servers)));
    return latest.length >= 3 && latest.slice(-3).every((seen) => seen === String(names));
  };
  await until(db, areThey, () => `readers ${names}, and last saw ${latest.at(-1)}`);
}

/** Kills `from`, promotes `to`, and points the other running servers at it. */
export async function failOver({ servers }: Cluster, from: Server, to: Server) {
  await to.caughtUp();
  await from.kill();
  await to.promote();
  for (const other of servers) if (other !== to && other.running) await other.follow(to);
}

/** A planned change: `from` stops taking writes, and comes back as a replica of `to`. */
export async function switchOver(cluster: Cluster, from: Server, to: Server) {
  await from.setReadOnly(true);
  await cluster.caughtUp();
  await to.promote();
  for (const other of cluster.servers) if (other !== to) await other.follow(to);
}

export async function doctor(options: object, ...args: string[]) {
  return doctorOn(await saved('db.json', JSON.stringify({ health: { timeoutMs: 10_000 }, ...options })), ...args);
}
