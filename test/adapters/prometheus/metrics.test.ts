import { Registry, register } from 'prom-client';
import { ShardedDatabase } from 'replicated-db';
import { registerMetrics } from 'replicated-db/prometheus';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ENGINES, waitFor } from '../../../tools/servers/index.js';
import { failureOf, nextId, sqlFor, statusOf } from '../../support/traffic.js';
import { useCluster } from '../../support/use-cluster.js';

/** The sum of the scraped series that have these labels; undefined if there is none. */
async function scraped(registry: Registry, name: string, labels: Record<string, string> = {}) {
  const values = (await registry.metrics())
    .split('\n')
    .filter((line) => line.startsWith(`replicated_db_${name}{`))
    .filter((line) => Object.entries(labels).every(([key, value]) => line.includes(`${key}="${value}"`)))
    .map((line) => Number(line.split(' ').at(-1)));
  return values.length === 0 ? undefined : values.reduce((sum, value) => sum + value);
}

describe.each(ENGINES)('%s', (engine) => {
  const fixture = useCluster(engine);
  const sql = sqlFor(engine);
  const open = async (overrides = {}) => {
    const db = fixture.open({ name: 'shop', health: { timeoutMs: 10_000 }, ...overrides });
    const registry = new Registry();
    const unregister = registerMetrics(db, registry);
    await db.connect();
    return { db, registry, unregister, read: (name: string, labels = {}) => scraped(registry, name, labels) };
  };

  test('counts and times statements by node and pool, with no SQL in labels', async () => {
    const { db, registry, read } = await open({ consistency: { mode: 'eventual' } });
    await db.query(`INSERT INTO notes VALUES (${nextId()}, 'x')`);
    const { node } = await db.query(`SELECT ${sql.sleep(0.06)}`);
    const { code } = await failureOf(db.query('SELECT * FROM nowhere', [], { use: 'primary' }));
    expect(await read('queries_total', { database: 'shop', node: 'primary', pool: 'write' })).toBe(1);
    expect(await read('queries_total', { node, pool: 'read' })).toBe(1);
    expect(await read('query_duration_seconds_bucket', { node, le: '0.05' })).toBe(0);
    expect(await read('query_duration_seconds_bucket', { node, le: '10' })).toBe(1);
    expect(await read('query_errors_total', { node: 'primary', code: String(code) })).toBe(1);
    expect(await read('node_latency_seconds', { node })).toBeGreaterThan(0);
    expect(await registry.metrics()).not.toMatch(/SELECT|INSERT|notes|nowhere|s3cret/);
  });

  test('counts retried transactions by reason, and settled commits by outcome', async () => {
    const { db, read } = await open();
    const { hop } = fixture.cluster.primary;
    let runs = 0;
    const cutOnce = async (tx) => {
      const insert = `INSERT INTO notes VALUES (${nextId()}, 'x')`;
      await tx.query(insert);
      if (runs++ === 0) hop.socketThatSent(insert).reset();
      await tx.query('SELECT 1');
    };
    await db.transaction(cutOnce, { retry: true });
    expect(await read('transaction_retries_total', { database: 'shop', reason: 'connection-lost' })).toBe(1);
    db.emit('commit:settled', { node: 'primary', commitId: 'any', outcome: 'committed' });
    expect(await read('commits_settled_total', { database: 'shop', outcome: 'committed' })).toBe(1);
  });

  test('shows lag, failovers, fallbacks and a change of primary', async () => {
    const { primary, replicas } = fixture.cluster;
    const { db, read } = await open({ consistency: { mode: 'eventual' } });
    expect(await read('failovers_total')).toBe(0);
    await replicas[1].pauseReplay();
    await db.query(`INSERT INTO notes VALUES (${nextId()}, 'x')`);
    await waitFor(async () => ((await read('node_lag_seconds', { node: 'replica2' })) ?? 0) > 0.2);
    expect(await read('node_lag_seconds', { node: 'replica2' })).toBeLessThan(30);
    await replicas[1].resumeReplay();

    db.blacklist('replica2');
    const slow = db.query(`SELECT ${sql.sleep(`CASE ${fixture.cluster.nodeSql} WHEN 'replica1' THEN 20 ELSE 0 END`)}`);
    await waitFor(async () => (await replicas[0].runningStatements()).some((text) => /sleep/i.test(text)));
    replicas[0].hop.cut();
    expect((await slow).node).toBe('primary');
    expect(await read('failovers_total', { node: 'replica1' })).toBe(1);
    await waitFor(async () => (await read('blacklistings_total', { node: 'replica1' })) === 1);
    await db.query('SELECT 1');
    expect(await read('fallbacks_total', { pool: 'read' })).toBe(1);
    expect(await read('node_state', { node: 'replica1', state: 'blacklisted' })).toBe(1);
    expect(await read('node_state', { node: 'replica1', state: 'up' })).toBe(0);
    expect(await read('node_lag_seconds', { node: 'replica1' })).toBeUndefined();

    db.restore('replica2');
    await fixture.cluster.caughtUp();
    primary.hop.cut();
    await replicas[1].promote();
    await waitFor(() => read('primary_changes_total'), { timeoutMs: 30_000 });
    expect(await read('node_primary', { node: 'replica2', pool: 'write' })).toBe(1);
    expect(await read('node_primary')).toBe(1);
  });

  test('shows pool use, and counts waits that have ended', async () => {
    const { db, read } = await open({ pool: { max: 1 } });
    const pool = async () => ({
      busy: await read('pool_connections', { node: 'primary', state: 'busy' }),
      idle: await read('pool_connections', { node: 'primary', state: 'idle' }),
      waiting: await read('pool_waiting', { node: 'primary' }),
      waits: await read('pool_waits_total', { node: 'primary' }),
    });
    const gate = new EventTarget();
    const held = db.withConnection(() => new Promise((resolve) => gate.addEventListener('open', resolve)));
    await waitFor(() => statusOf(db, 'primary').connections.busy === 1);
    const queued = [1, 2].map(() => db.query('SELECT 1', [], { use: 'primary' }));
    await waitFor(() => statusOf(db, 'primary').connections.waiting === 2);
    expect(await pool()).toEqual({ busy: 1, idle: 0, waiting: 2, waits: 2 });
    gate.dispatchEvent(new Event('open'));
    await Promise.all([held, ...queued]);
    expect(await pool()).toEqual({ busy: 0, idle: 1, waiting: 0, waits: 2 });
    expect(await read('pool_max_connections', { node: 'primary' })).toBe(1);
  });

  test('a removed node leaves no series', async () => {
    const { db, registry } = await open();
    await waitFor(async () => (await db.query('SELECT 1')).node === 'replica1');
    db.blacklist('replica2');
    await failureOf(db.query('SELECT * FROM nowhere'));
    expect(await registry.metrics()).toMatch(/errors_total.*replica1/);
    await db.removeReplica('replica1');
    expect(await registry.metrics()).not.toContain('replica1');
    expect(await registry.metrics()).toContain('replica2');
  });

  test('databases share a registry until they are unregistered or closed', async () => {
    const { db, registry, unregister, read } = await open();
    const other = fixture.open({ name: 'shop' });
    expect(() => registerMetrics(other, registry)).toThrow(/already has a database named "shop"/);
    const unregisterOther = registerMetrics(other, registry, { name: 'other' });
    await Promise.all([db.query('SELECT 1'), other.query('SELECT 1'), other.query('SELECT 1')]);
    expect(await read('queries_total', { database: 'shop' })).toBe(1);
    expect(await read('queries_total', { database: 'other' })).toBe(2);

    unregister();
    expect(db.eventNames()).toEqual([]);
    expect(await registry.metrics()).not.toContain('"shop"');
    expect(await read('queries_total')).toBe(2);
    await other.close();
    expect(await registry.metrics()).not.toContain('database=');
    unregisterOther();
    expect(registry.getMetricsAsArray()).toEqual([]);

    registerMetrics(db, registry);
    unregister();
    await db.query('SELECT 1');
    expect(await read('queries_total')).toBe(1);
  });

  test('uses the global registry by default, also after it was cleared', async () => {
    const db = fixture.open();
    registerMetrics(db);
    register.clear();
    onTestFinished(registerMetrics(db));
    await db.query('SELECT 1');
    expect(await scraped(register, 'queries_total', { database: db.name })).toBe(1);
    expect(() => registerMetrics(db, { name: 'x' } as never)).toThrow('must be a prom-client Registry');
  });

  test('shards appear as they open', async () => {
    const { replication, ...shared } = fixture.cluster.config();
    const app = new ShardedDatabase({
      ...shared,
      shards: { 1: { replication }, 2: { replication }, 3: { replication } },
    });
    onTestFinished(() => app.close());
    const registry = new Registry();
    await app.shard(1).connect();
    registerMetrics(app, registry, { name: 'app' });
    await app.onAllShards(() => app.query('SELECT 1'), { shards: [1, 2] });
    const counts = [1, 2, 3].map((id) => scraped(registry, 'queries_total', { database: `app#${id}` }));
    expect(await Promise.all(counts)).toEqual([1, 1, undefined]);
    await app.close();
    expect(await registry.metrics()).not.toContain('database=');
  });
});
