import { dirname } from 'node:path';
import { createConnection } from 'mysql2/promise';
import { Client } from 'pg';
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import {
  APP,
  type Cluster,
  DATABASE,
  ENGINES,
  type Server,
  startCluster,
  startPgBouncer,
  waitFor,
} from '../../../tools/servers/index.js';

/** Runs one statement as the app user, with the bare driver. */
async function asApp(server: Server, sql: string, overrides: object = {}): Promise<unknown> {
  const options = { ...APP, database: DATABASE, host: server.node.host, port: server.port, ...overrides };
  if (server.engine === 'mysql') {
    const connection = await createConnection(options);
    connection.on('error', () => {});
    return (await connection.query(sql).finally(() => connection.destroy()))[0];
  }
  const client = new Client(options).on('error', () => {});
  try {
    await client.connect();
    return (await client.query(sql)).rows;
  } finally {
    await client.end();
  }
}

const write = (server: Server, id: number) => asApp(server, `INSERT INTO notes VALUES (${id}, 'note')`);
const has = async (server: Server, id: number) =>
  (await server.admin(`SELECT id FROM notes WHERE id = ${id}`)).length === 1;

describe.each(ENGINES)('a %s cluster', (engine) => {
  let cluster: Cluster;
  let primary: Server;
  let first: Server;
  let second: Server;

  beforeAll(async () => {
    cluster = await startCluster(engine, { tls: true });
    [primary, first, second] = cluster.servers as [Server, Server, Server];
  });
  afterEach(() => cluster.reset());
  afterAll(() => cluster?.stop());

  test('each server has the data and tells its own name', async () => {
    const sql = `SELECT ${cluster.nodeSql} AS node, name FROM items WHERE id = 1000`;
    expect(await Promise.all(cluster.servers.map((server) => asApp(server, sql)))).toEqual(
      ['primary', 'replica1', 'replica2'].map((node) => [{ node, name: 'item 1000' }]),
    );
  });

  test('an admin call leaves nothing to the next, and outlives its session', async () => {
    const id = engine === 'mysql' ? 'CONNECTION_ID()' : 'pg_backend_pid()';
    await primary.admin("CREATE TEMPORARY TABLE leftover (a int); BEGIN; INSERT INTO notes VALUES (100, 'open')");
    expect(await has(primary, 100)).toBe(false);
    await primary.admin('CREATE TEMPORARY TABLE leftover (a int)');
    await expect(primary.admin('SELECT a FROM leftover')).rejects.toThrow(/leftover/);
    await primary.admin(engine === 'mysql' ? `KILL ${id}` : `SELECT pg_terminate_backend(${id})`).catch(() => {});
    expect(await has(primary, 100)).toBe(false);
  });

  test('checks the password, and serves a unix socket and verified TLS', async () => {
    await expect(asApp(primary, 'SELECT 1', { password: 'wrong' })).rejects.toThrow(/password/);
    const { socketPath, directPort } = primary;
    const socket = engine === 'mysql' ? { socketPath } : { host: dirname(socketPath), port: directPort };
    expect(await asApp(primary, 'SELECT 1 AS one', socket)).toEqual([{ one: 1 }]);
    expect(await asApp(primary, 'SELECT 1 AS one', { ssl: { ca: cluster.ca } })).toEqual([{ one: 1 }]);
    await expect(asApp(primary, 'SELECT 1', { ssl: {} })).rejects.toThrow(/certificate/);
  });

  test('the app user makes databases, and writes only where that is allowed', async () => {
    await asApp(primary, 'CREATE DATABASE app_1');
    await expect(write(first, 1)).rejects.toThrow(/read-only/);
    await primary.setReadOnly(true);
    await expect(write(primary, 1)).rejects.toThrow(/read-only/);
  });

  test('paused and disconnected replicas fall behind until healed', async () => {
    await first.pauseReplay();
    await second.disconnectReplication();
    await write(primary, 2);
    await cluster.caughtUp();
    expect([await has(first, 2), await has(second, 2)]).toEqual([false, false]);
    await cluster.heal();
    expect([await has(first, 2), await has(second, 2)]).toEqual([true, true]);
  });

  test('a kill ends running statements and loses no commit', async () => {
    await write(primary, 3);
    const sql = engine === 'mysql' ? 'SELECT SLEEP(30)' : 'SELECT pg_sleep(30)';
    const sleeping = asApp(primary, sql).catch((error) => error);
    await waitFor(async () => (await primary.runningStatements()).includes(sql));
    await waitFor(async () => (await primary.appConnections()) === 1);
    await Promise.all([primary.kill(), first.kill()]);
    expect(await sleeping).toBeInstanceOf(Error);
    await expect(primary.admin('SELECT 1')).rejects.toThrow(/ECONNREFUSED/);
    await cluster.heal();
    expect([await has(primary, 3), await has(first, 3)]).toEqual([true, true]);
  });

  test('the others follow a promoted replica, and reset restores the roles', async () => {
    await primary.kill();
    await first.promote();
    await write(first, 4);
    await second.follow(first);
    await primary.follow(first);
    expect([await has(primary, 4), await has(second, 4)]).toEqual([true, true]);
    await expect(write(primary, 5)).rejects.toThrow(/read-only/);

    await cluster.reset();
    await write(primary, 5);
    await cluster.caughtUp();
    expect([await has(first, 4), await has(first, 5), await has(second, 5)]).toEqual([true, true, true]);
  });

  test('a replica that got further than the promoted one is rebuilt', async () => {
    await first.disconnectReplication();
    await write(primary, 6);
    await cluster.caughtUp();
    await first.promote();
    await write(first, 7);
    await second.follow(first);
    expect([await has(second, 6), await has(second, 7)]).toEqual([false, true]);
  });

  test('a synchronous commit waits for a replica, until reset', async () => {
    const disconnect = () => Promise.all(cluster.replicas.map((replica) => replica.disconnectReplication()));
    await cluster.setSynchronous();
    await write(primary, 8);
    await disconnect();
    let committed = false;
    const waiting = write(primary, 9).then(() => (committed = true));
    await waitFor(async () => (await primary.runningStatements()).length === 1);
    await expect(waitFor(() => committed, { timeoutMs: 200 })).rejects.toThrow(/Timed out/);
    await first.reconnectReplication();
    await waiting;

    await cluster.reset();
    await disconnect();
    await write(primary, 10);
  });

  if (engine === 'postgres') {
    test('a paused PgBouncer queues statements', async () => {
      const bouncer = await startPgBouncer(primary, { poolSize: 3 });
      onTestFinished(() => bouncer.stop());
      const ask = () => asApp(primary, 'SELECT 1 AS one', { port: bouncer.port });
      await ask();
      expect((await bouncer.admin('SHOW DATABASES')).find(({ name }) => name === DATABASE)?.pool_size).toBe(3);
      await bouncer.pause();
      const answer = ask();
      await waitFor(async () => (await bouncer.admin('SHOW POOLS')).some((pool) => pool.cl_waiting === 1));
      await bouncer.resume();
      expect(await answer).toEqual([{ one: 1 }]);
    });

    test('PgBouncer leads to its server', async () => {
      const bouncer = await startPgBouncer(first);
      const answer = asApp(first, `SELECT ${cluster.nodeSql} AS node`, { port: bouncer.port });
      expect(await answer.finally(() => bouncer.stop())).toEqual([{ node: 'replica1' }]);
    });
  }
});
