import { describe, expect, test } from 'vitest';
import { APP, DATABASE, type PgBouncerOptions, startPgBouncer, waitFor } from '../../tools/servers/index.js';
import { failureOf, nextId, recordEvents, statusOf } from '../support/traffic.js';
import { useCluster } from '../support/use-cluster.js';
import {
  connect,
  doctor,
  failOver,
  forThisTest,
  PATIENT,
  readOwnWrites,
  until,
  untilReadersAre,
  write,
  writerOf,
} from './workload.js';

/** Longer than `health.timeoutMs`, after which a node that says nothing counts as lost. */
const LONG_SECONDS = 3.5;

describe('a PgBouncer in transaction mode before each server', () => {
  const fixture = useCluster('postgres');

  async function setUp(options?: PgBouncerOptions) {
    const { cluster } = fixture;
    const bouncers = await Promise.all(
      cluster.servers.map(async (server) => forThisTest(await startPgBouncer(server, options))),
    );
    const [writer, ...readers] = bouncers.map(({ node }) => node);
    const config = cluster.config({ replication: { write: writer, read: readers } });
    const db = await connect(config);
    return { cluster, bouncers, config, db, events: recordEvents(db) };
  }

  test('routes, repeats a read with values, and sees own writes', async () => {
    const { cluster, db } = await setUp({ poolSize: 4 });
    await untilReadersAre(db, cluster, ['replica1', 'replica2']);
    const nameOf = async (id: number) => (await db.query('SELECT name FROM items WHERE id = $1', [id])).rows[0].name;
    for (let round = 0; round < 10; round++) {
      const ids = Array.from({ length: 20 }, (_, index) => round * 20 + index + 1);
      expect(await Promise.all(ids.map(nameOf))).toEqual(ids.map((id) => `item ${id}`));
    }
    expect(await writerOf(await db.transaction((tx) => write(tx, cluster)), cluster.primary)).toBe('primary');
    await cluster.replicas[0].pauseReplay();
    await waitFor(async () => (await readOwnWrites(db, cluster)).includes('replica2'), PATIENT);
  });

  test('connects with a schema and a time zone', async () => {
    const { config, bouncers } = await setUp();
    const url = `postgres://${APP.user}:${APP.password}@127.0.0.1:${bouncers[0].port}/${DATABASE}?schema=public`;
    const withSchema = await connect({ url });
    expect((await withSchema.query('SELECT name FROM items WHERE id = 1')).rows).toEqual([{ name: 'item 1' }]);
    const withZone = await connect({ ...config, timezone: 'Asia/Tokyo' });
    const { rows } = await withZone.query("SELECT current_setting('TimeZone') AS zone");
    expect(rows).toEqual([{ zone: 'Asia/Tokyo' }]);
  });

  test('finishes more slow writes than its pool has room for', async () => {
    const { db, events } = await setUp({ poolSize: 4 });
    const slowWrite = () => db.query(`INSERT INTO notes SELECT ${nextId()}, pg_sleep(${LONG_SECONDS})::text`);
    const results = await Promise.all(Array.from({ length: 6 }, slowWrite));
    expect(results.map(({ rowCount }) => rowCount)).toEqual(Array(6).fill(1));
    expect(events('node:down')).toEqual([]);
  });

  test('a PAUSE lets an open transaction end, and only delays the write behind it', async () => {
    const { cluster, db, bouncers } = await setUp();
    const [bouncer] = bouncers;
    let paused: Promise<void> | undefined;
    const first = await db.transaction(async (tx) => {
      const id = await write(tx, cluster);
      paused = bouncer.pause();
      await tx.query(`SELECT pg_sleep(${LONG_SECONDS})`);
      return id;
    });
    await paused;
    const second = write(db, cluster);
    const hasWaited = async () => (await bouncer.admin('SHOW POOLS')).some(({ maxwait }) => Number(maxwait) >= 3);
    await Promise.race([second, waitFor(hasWaited, PATIENT)]);
    await bouncer.resume();
    for (const id of [first, await second]) expect(await writerOf(id, cluster.primary)).toBe('primary');
  });

  test('a timeout cancels the statement on the server', async () => {
    const { cluster, db } = await setUp();
    const id = nextId();
    const error = await failureOf(
      db.query(`INSERT INTO notes SELECT ${id}, pg_sleep(60)::text`, [], { timeoutMs: 1000 }),
    );
    expect(error.code).toBe('QUERY_TIMEOUT');
    await waitFor(async () => !(await cluster.primary.runningStatements()).some((sql) => sql.includes('pg_sleep')));
    expect(await writerOf(id, cluster.primary)).toBeUndefined();
  });

  test('reads leave a dead replica, and writes follow a promotion, while the poolers still answer', async () => {
    const { cluster, db } = await setUp();
    const [a, b, c] = cluster.servers;
    await untilReadersAre(db, cluster, ['replica1', 'replica2']);
    await c.kill();
    await untilReadersAre(db, cluster, ['replica1']);
    await failOver(cluster, a, b);
    // A write handed to the old primary's pooler may be lost, and nobody can tell.
    await until(db, () => statusOf(db, b.name).role === 'primary');
    expect(await writerOf(await write(db, cluster), b)).toBe(b.name);
  });

  test("doctor finds nothing, and does not hold the app's pools against the server's limit", async () => {
    const { config } = await setUp();
    expect((await doctor(config, '--instances', '100')).found).toEqual([]);
  });
});
