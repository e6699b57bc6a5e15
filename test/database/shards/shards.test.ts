import { ShardedDatabase, ShardsFailedError } from 'replicated-db';
import { afterEach, beforeAll, describe, expect, it } from 'vitest';
import { ENGINES, waitFor } from '../../../tools/servers/index.js';
import { APPS, cookieFrom, headerOf, post } from '../../adapters/http/apps.js';
import { failureOf, nextId } from '../../support/traffic.js';
import { useCluster } from '../../support/use-cluster.js';

const IDS = ['1', '2', '3'];

describe.each(ENGINES)('shards on %s', (engine) => {
  const fixture = useCluster(engine);
  const opened: ShardedDatabase[] = [];
  const databaseSql = engine === 'postgres' ? 'current_database()' : 'database()';

  const open = (options = {}) => {
    const config = fixture.cluster.config();
    const app = new ShardedDatabase({
      ...config,
      pools: { read: { maxLagMs: 600_000 } },
      health: { timeoutMs: 20_000 },
      shards: Object.fromEntries(IDS.map((id) => [id, { database: `app_${id}`, replication: config.replication }])),
      sharedTables: ['items'],
      ...options,
    });
    opened.push(app);
    return app;
  };
  /** The database and the kind of node that answered, as the server says. */
  const whereSql = (table = 'orders') =>
    `SELECT ${databaseSql} AS name, ${fixture.cluster.nodeSql} AS node, count(*) AS n FROM ${table}`;
  const place = ({ name, node }) => `${name} ${node.replace(/\d$/, '')}`;
  const where = async (db, table?) => place((await db.query(whereSql(table))).rows[0]);
  const order = (db, id = nextId()) => db.query(`INSERT INTO orders VALUES (${id})`);
  const pause = () => Promise.all(fixture.cluster.replicas.map((replica) => replica.pauseReplay()));

  beforeAll(async () => {
    const app = open();
    for (const id of IDS) await app.unsharded.query(`CREATE DATABASE app_${id}`);
    await fixture.cluster.caughtUp();
    await app.onAllShards(async (id) => {
      await app.query('CREATE TABLE orders (id int PRIMARY KEY)');
      await app.shard(id).query('CREATE TABLE items (id int PRIMARY KEY)');
    });
    await fixture.cluster.caughtUp();
  });

  afterEach(() => Promise.all(opened.splice(0).map((app) => app.close({ timeoutMs: 1000 }))));

  it('sets up a commit log on every database, and stores a commit on its own shard', async () => {
    const app = open({ failover: { commitLog: true } });
    await app.setUpCommitLog();
    await app.onShard(2, () => app.transaction((tx) => tx.query('DELETE FROM orders WHERE id = -1'), { retry: true }));
    const logged = async (db) => (await db.query('SELECT id FROM replicated_db_commits', { use: 'primary' })).rowCount;
    expect(await Promise.all([app.unsharded, ...IDS.map((id) => app.shard(id))].map(logged))).toEqual([0, 0, 1, 0]);
  });

  it('opens a shard on first use, and splits its reads and writes', async () => {
    const app = open({ sharedTables: [] });
    expect(app.status().nodes).toEqual([]);
    expect(await app.onShard(2, () => where(app))).toBe('app_2 replica');
    expect((await app.onShard('2', () => order(app))).node).toBe('primary');
    expect(app.status().nodes.map(({ shard, name }) => `${shard} ${name}`)).toEqual([
      '2 primary',
      '2 replica1',
      '2 replica2',
    ]);
    expect(app.shard(2)).toBe(app.shard('2'));
  });

  it('nests onShard, restores it after a throw, and keeps concurrent callers apart', async () => {
    const app = open();
    await app.onShard(1, async () => {
      const inner = app.onShard(2, async () => Promise.reject(new Error(await where(app))));
      expect((await failureOf(inner)).message).toBe('app_2 replica');
      expect([app.currentShard, await where(app)]).toEqual(['1', 'app_1 replica']);
    });
    expect(app.currentShard).toBeUndefined();
    const ids = Array.from({ length: 45 }, (_, index) => IDS[index % 3] as string);
    const places = await Promise.all(ids.map((id) => app.onShard(id, () => where(app).then(() => where(app)))));
    expect(places).toEqual(ids.map((id) => `app_${id} replica`));
  });

  it('uses defaultShard outside onShard, and keeps two ShardedDatabases apart', async () => {
    const [app, other] = [open({ defaultShard: 3 }), open({ defaultShard: 2 })];
    expect(await where(app)).toBe('app_3 replica');
    const both = await app.withPrimary(() => app.onShard(1, async () => [await where(app), await where(other)]));
    expect(both).toEqual(['app_1 primary', 'app_2 replica']);
  });

  it('routes sharedTables to the unsharded database, and refuses a mix', async () => {
    const app = open();
    expect(await where(app, 'items')).toBe('app replica');
    await app.onShard(1, async () => {
      expect(await where(app, 'items')).toBe('app replica');
      expect(app.explain('DELETE FROM ITEMS')).toMatchObject({ target: 'primary', shard: undefined });
      expect(app.explain('SELECT * FROM orders')).toMatchObject({ target: 'replica', shard: '1' });
      const error = await failureOf(app.query('SELECT 1 FROM orders WHERE id IN (SELECT id FROM items)'));
      expect(error).toMatchObject({ code: 'CROSS_SHARD', message: expect.stringMatching(/\(items\).*\(orders\)/) });
    });
    expect(await where(app.shard(1), 'items')).toBe('app_1 replica');
  });

  it('says when no shard is chosen, or an unknown one', async () => {
    const app = open();
    const calls = [where(app), app.query('SELECT 1'), app.transaction(() => 1), app.stream(whereSql()).next()];
    for (const error of await Promise.all(calls.map(failureOf))) expect(error.code).toBe('NO_SHARD');
    for (const id of [9, '__proto__', undefined, ['1']])
      expect((await failureOf(app.onShard(id as string, () => where(app)))).code).toBe('UNKNOWN_SHARD');
    expect(() => app.shard('x'.repeat(5000))).toThrow(/^Unknown shard "x{50}"\. Known: 1, 2, 3\.$/);
    expect((await failureOf(app.withReplica(() => 1, { group: 'reports' }))).message).toMatch(/Unknown group/);
  });

  it('streams from the shard of the call', async () => {
    const app = open();
    const { rows } = await app.onShard(2, () => ({ rows: app.stream(whereSql()) }));
    const seen = [];
    await app.onShard(1, async () => {
      for await (const row of rows) seen.push(place(row));
    });
    expect(seen).toEqual(['app_2 replica']);
  });

  it('never lets a transaction or a connection span two databases', async () => {
    const app = open({ defaultShard: 1 });
    const id = nextId();
    const strays = [
      () => app.onShard(2, () => order(app, id)),
      () => app.onShard(2, () => app.transaction(() => order(app, id))),
      () => order(app.shard(3), id),
      () => where(app, 'items'),
      (tx) => where(tx, 'items'),
      (tx) => tx.stream('SELECT * FROM items').next(),
      (tx) => tx.transaction((inner) => where(inner, 'items')),
    ];
    for (const stray of strays) {
      const inTransaction = app.transaction((tx) => order(app, id).then(() => stray(tx)));
      expect((await failureOf(inTransaction)).code, String(stray)).toBe('CROSS_SHARD');
      expect((await failureOf(app.withConnection(stray))).code, String(stray)).toBe('CROSS_SHARD');
    }
    await app.transaction((tx) => app.onShard(1, () => order(tx, id)));
    const found = await app.onAllShards(async () => (await app.query(`SELECT id FROM orders WHERE id = ${id}`)).rows);
    expect(found).toEqual({ 1: [{ id }], 2: [], 3: [] });
    expect(await app.unsharded.transaction(() => where(app, 'items'))).toBe('app primary');
  });

  it('runs on all shards within its bound', async () => {
    const app = open();
    let [running, most] = [0, 0];
    const body = async (id) => {
      most = Math.max(most, ++running);
      return `${id}: ${await where(app).finally(() => running--)}`;
    };
    const results = await app.onAllShards(body, { concurrency: 2 });
    expect([results, most]).toEqual([{ 1: '1: app_1 replica', 2: '2: app_2 replica', 3: '3: app_3 replica' }, 2]);
    expect(await app.onAllShards((id) => id, { shards: [3, '3'] })).toEqual({ 3: '3' });
    expect((await failureOf(app.onAllShards(body, { concurrency: 0 }))).code).toBe('INVALID_ARGUMENT');
  });

  it('says which shards failed and which succeeded', async () => {
    const app = open();
    const run = app.onAllShards((id) => where(app, id === '1' ? 'missing' : 'orders'), { concurrency: 1 });
    const error = await failureOf(run);
    expect(error).toBeInstanceOf(ShardsFailedError);
    expect(error).toMatchObject({ code: 'SHARDS_FAILED', failed: ['1'], succeeded: ['2', '3'] });
    expect(error.message).toMatch(/^1 of 3 shards failed: 1 \(.*missing.*\)\. Succeeded: 2, 3$/);
    expect([error.results, error.errors]).toEqual([{ 2: 'app_2 replica', 3: 'app_3 replica' }, { 1: error.cause }]);
  });

  it('spreads withPrimary and withReplica over shards that open inside them', async () => {
    const app = open();
    expect(await app.withPrimary(() => app.onAllShards(() => where(app), { shards: [1, 2] }))).toEqual({
      1: 'app_1 primary',
      2: 'app_2 primary',
    });
    const prevented = app.withReplica(() => app.onShard(3, () => order(app)), { preventWrites: true });
    expect((await failureOf(prevented)).code).toBe('WRITE_PREVENTED');
  });

  it('carries the writes to several shards in one token', async () => {
    const [one, other] = [open(), open()];
    await Promise.all([one.connect(), other.connect()]);
    await pause();
    const token = await one.session(async (session) => {
      await one.onAllShards(() => order(one), { shards: [1, 3] });
      return session.token();
    });
    const places = await other.session(() => other.onAllShards(() => where(other)), { token });
    expect(places).toEqual({ 1: 'app_1 primary', 2: 'app_2 replica', 3: 'app_3 primary' });
  });

  it('names the shard in events and logs', async () => {
    const lines: object[] = [];
    const log = (fields) => lines.push(fields);
    const app = open({ logger: { debug: log, info: log, warn: log, error: log } });
    await app.connect();
    const seen: unknown[] = [];
    app.on('query', () => Promise.reject(new Error('a bad listener')));
    app.on('query', ({ shard }) => seen.push(shard));
    await app.onShard(2, () => where(app).then(() => where(app, 'items')));
    expect(seen).toEqual(['2', undefined]);
    app.once('node:down', (event) => seen.push(event));
    app.shard(3).blacklist('replica1');
    expect(await waitFor(() => seen[2])).toMatchObject({ shard: '3', node: 'replica1' });
    expect(lines).toContainEqual(expect.objectContaining({ event: 'node:down', shard: '3' }));
  });

  it('connects every shard, names one that is out of reach, and closes them all', async () => {
    const { replication, ...shared } = fixture.cluster.config();
    const shards = { 1: { database: 'app_1', replication }, 2: { database: 'app_none', replication } };
    const app = new ShardedDatabase({ ...shared, shards: { ...shards, 3: shards[1] } });
    opened.push(app);
    expect(await failureOf(app.connect())).toMatchObject({ code: 'SHARDS_FAILED', failed: ['2'] });
    expect(new Set(app.status().nodes.map(({ shard }) => shard))).toEqual(new Set(IDS));
    await app[Symbol.asyncDispose]();
    for (const server of fixture.cluster.servers) await waitFor(async () => (await server.appConnections()) === 0);
    expect((await failureOf(app.onShard(1, () => where(app)))).code).toBe('CLOSED');
    expect(() => app.unsharded).toThrow(/closed/);
  });

  it.each(Object.keys(APPS))('takes the shard from the request, with one cookie for all, in %s', async (framework) => {
    const start = async () => {
      const app = open();
      const shard = async (request) => headerOf(request, 'x-tenant');
      return APPS[framework]([[app, { shard }]], async ({ body }) => {
        if (body?.write) await order(app);
        return [await where(app), await where(app, 'items')];
      });
    };
    const [one, other] = [await start(), await start()];
    await pause();
    const body = { write: true, padding: 'x'.repeat(200_000) };
    const first = cookieFrom(await one('/', post(body, { 'x-tenant': '1' })));
    const cookie = cookieFrom(await one('/', post(body, { 'x-tenant': '2', ...first })));
    const get = async (headers) => (await other('/', { headers: { ...cookie, ...headers } })).json();
    expect(await get({ 'x-tenant': '1' })).toEqual(['app_1 primary', 'app replica']);
    expect(await get({ 'x-tenant': '2' })).toEqual(['app_2 primary', 'app replica']);
    expect(await get({ 'x-tenant': '3' })).toEqual(['app_3 replica', 'app replica']);
    expect(await get({})).toMatchObject({ code: 'NO_SHARD' });
    expect(await get({ 'x-tenant': '4' })).toMatchObject({ code: 'UNKNOWN_SHARD' });
    const streamed = await other('/stream', { headers: { 'x-tenant': '3' } });
    expect(await streamed.text()).toBe('first,["app_3 replica","app replica"]');
  });
});
