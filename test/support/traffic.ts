import { once } from 'node:events';
import type { Queryable, QueryOptions, ReplicatedDatabase } from 'replicated-db';
import { type Cluster, waitFor } from '../../tools/servers/index.js';

/** The name that the answering server gives for itself. */
export async function whoAnswers(db: Pick<Queryable, 'query'>, cluster: Cluster, options?: QueryOptions) {
  const { rows } = await db.query<{ node: string }>(`SELECT ${cluster.nodeSql} AS node`, [], options);
  return rows[0]?.node as string;
}

/** How many of `count` reads in a row each server answered. */
export async function shares(db: Pick<Queryable, 'query'>, cluster: Cluster, count: number, options?: QueryOptions) {
  const tally: Record<string, number> = {};
  for (let index = 0; index < count; index++) {
    const node = await whoAnswers(db, cluster, options);
    tally[node] = (tally[node] ?? 0) + 1;
  }
  return tally;
}

/** Readers that run until `stop`. */
export function startReaders(db: ReplicatedDatabase, cluster: Cluster, count = 8) {
  const tally: Record<string, number> = { primary: 0, replica1: 0, replica2: 0 };
  const errors: unknown[] = [];
  let running = true;
  const read = async () => {
    while (running && errors.length < 100) {
      try {
        const node = await whoAnswers(db, cluster);
        tally[node] = (tally[node] ?? 0) + 1;
      } catch (error) {
        errors.push(error);
      }
    }
  };
  const readers = Array.from({ length: count }, read);
  return {
    tally,
    errors,
    /** A condition for `waitFor`: the server has answered `more` reads from now on. */
    served(node: string, more = 20) {
      const target = (tally[node] ?? 0) + more;
      return () => (tally[node] ?? 0) >= target;
    },
    async stop() {
      running = false;
      await Promise.all(readers);
    },
  };
}

const EVENTS = [
  'node:down',
  'node:up',
  'node:lagging',
  'node:diverged',
  'node:added',
  'node:removed',
  'failover',
  'fallback',
  'primary:changed',
  'primary:conflict',
  'read:unproven',
  'connection:held',
  'redis:down',
  'redis:up',
] as const;

/** Returns a function that gives the payloads of one event so far. */
export function recordEvents(db: ReplicatedDatabase) {
  const seen: [string, Record<string, unknown>][] = [];
  for (const name of EVENTS) db.on(name, (event: object) => seen.push([name, { ...event }]));
  return (name: (typeof EVENTS)[number]) => seen.filter(([each]) => each === name).map(([, event]) => event);
}

export function statusOf(db: ReplicatedDatabase, name: string) {
  const node = db.status().nodes.find((each) => each.name === name);
  if (!node) throw new Error(`No node named ${name}`);
  return node;
}

/** What the two engines spell differently. `p(1)` is the first placeholder. */
export function sqlFor(engine: 'postgres' | 'mysql') {
  return {
    p: (index: number) => (engine === 'postgres' ? `$${index}` : '?'),
    sleep: (seconds: number | string) => (engine === 'postgres' ? `pg_sleep(${seconds})` : `SLEEP(${seconds})`),
    connectionId: engine === 'postgres' ? 'pg_backend_pid()' : 'CONNECTION_ID()',
    kill: (id: unknown) => (engine === 'postgres' ? `SELECT pg_terminate_backend(${id})` : `KILL CONNECTION ${id}`),
    series: (count: number) =>
      engine === 'postgres' ? `SELECT generate_series(1, ${count}) AS n` : `SELECT seq AS n FROM seq_1_to_${count}`,
  };
}

let lastId = 0;

/** An id for `notes` that this test file has not used. */
export function nextId() {
  return ++lastId;
}

/** Resolves with what the promise rejects with. */
export function failureOf(promise: Promise<unknown>): Promise<Error & Record<string, unknown>> {
  return promise.then(
    () => Promise.reject(new Error('Expected a rejection')),
    (error) => error,
  );
}

/** Keeps `count` connections, each got by `hold`, until the returned function is called. */
export async function occupy(count: number, hold: (body: () => Promise<unknown>) => Promise<unknown>) {
  const gate = new AbortController();
  const released = once(gate.signal, 'abort');
  let held = 0;
  const body = () => {
    held++;
    return released;
  };
  const ended = Promise.all(Array.from({ length: count }, () => hold(body)));
  await Promise.race([ended, waitFor(() => held === count)]);
  return () => {
    gate.abort();
    return ended;
  };
}
