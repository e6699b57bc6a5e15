import { describe, expect, it } from 'vitest';
import { APP, ENGINES, waitFor } from '../../tools/servers/index.js';
import { nextId, recordEvents, shares, sqlFor, statusOf, whoAnswers } from '../support/traffic.js';
import { useCluster } from '../support/use-cluster.js';

describe.each(ENGINES)('lag on %s', (engine) => {
  const fixture = useCluster(engine);
  const { sleep } = sqlFor(engine);
  const postgres = engine === 'postgres';
  const write = () => fixture.cluster.primary.admin(`INSERT INTO notes VALUES (${nextId()}, 'x')`);
  const open = async (options = {}) => {
    const db = fixture.open({ health: { intervalMs: 40 }, pools: { read: { maxLagMs: 500 } }, ...options });
    await db.connect();
    return db;
  };

  it.each([
    ['paused', 'pauseReplay', 'resumeReplay'],
    ['disconnected', 'disconnectReplication', 'reconnectReplication'],
  ])('takes a %s replica out once it is behind, and back when it has caught up', async (_, halt, resume) => {
    const { cluster } = fixture;
    const db = await open();
    const events = recordEvents(db);
    await cluster.replicas[0][halt]();
    await write();
    await waitFor(() => statusOf(db, 'replica1').state === 'lagging');
    expect(await shares(db, cluster, 6)).toEqual({ replica2: 6 });
    // The primary has been idle all this time, which is no lag for the other one.
    expect(statusOf(db, 'replica2').lagMs).toBe(0);
    await cluster.replicas[0][resume]();
    await waitFor(() => statusOf(db, 'replica1').state === 'up');
    expect(events('node:lagging')).toEqual([{ node: 'replica1', lagMs: expect.toSatisfy((ms) => ms > 500) }]);
    expect([events('node:up'), events('node:down')]).toEqual([[{ node: 'replica1' }], []]);
  });

  it('sees no lag in the uncommitted work of an open transaction', async () => {
    const { cluster } = fixture;
    const db = await open();
    await cluster.replicas[0].pauseReplay();
    await write();
    await db.transaction(async (tx) => {
      await tx.query("INSERT INTO notes SELECT id + 100000, concat(name, repeat('x', 100)) FROM items");
      // The paused replica is the clock.
      await waitFor(() => Number(statusOf(db, 'replica1').lagMs) > 1500);
      expect(statusOf(db, 'replica2')).toMatchObject({ state: 'up', lagMs: 0 });
    });
  });

  it('serves with lag unknown where the position cannot be read, warns once, and sticks after a write', async () => {
    const { cluster } = fixture;
    const warnings: { node?: string; reason?: string }[] = [];
    const logger = { debug() {}, info() {}, error() {}, warn: (fields) => warnings.push(fields) };
    // MariaDB tells its GTIDs to anyone, so a driver hook stands in for a server without them.
    const driverOptions = postgres ? {} : { queryFormat: (sql) => sql.replace('gtid_binlog_pos', 'no_such_variable') };
    if (postgres) await cluster.primary.admin('REVOKE EXECUTE ON FUNCTION pg_last_wal_replay_lsn() FROM PUBLIC');
    try {
      await cluster.caughtUp();
      const db = await open({ logger, driverOptions, consistency: { stickyMs: 1500 } });
      expect(await shares(db, cluster, 4)).toEqual({ replica1: 2, replica2: 2 });
      expect(statusOf(db, 'replica1')).toMatchObject({ state: 'up', lagMs: postgres ? null : 0 });
      await db.query(`INSERT INTO notes VALUES (${nextId()}, 'x')`);
      expect(await whoAnswers(db, cluster)).toBe('primary');
      await waitFor(async () => (await whoAnswers(db, cluster)) !== 'primary');
      expect(warnings.map(({ node }) => node).sort()).toEqual(['primary', 'replica1', 'replica2']);
      expect(warnings[0].reason).toMatch(/permission denied|Unknown system variable/);
    } finally {
      if (postgres) await cluster.primary.admin('GRANT EXECUTE ON FUNCTION pg_last_wal_replay_lsn() TO PUBLIC');
    }
  });

  it('measures lag for a login without monitoring privileges', async () => {
    const { cluster } = fixture;
    await cluster.primary.admin(
      postgres
        ? `CREATE ROLE plain LOGIN PASSWORD '${APP.password}'`
        : `CREATE USER plain@'127.0.0.1' IDENTIFIED BY '${APP.password}'; GRANT SELECT ON app.* TO plain@'127.0.0.1'`,
    );
    await cluster.caughtUp();
    const db = await open({ user: 'plain' });
    await cluster.replicas[0].pauseReplay();
    await write();
    await waitFor(() => statusOf(db, 'replica1').state === 'lagging');
    expect(statusOf(db, 'replica2')).toMatchObject({ state: 'up', lagMs: 0 });
  });

  it.runIf(postgres)('retries a recovery conflict elsewhere, without a ban', async () => {
    const { cluster } = fixture;
    const [replica] = cluster.replicas;
    await replica.admin('ALTER SYSTEM SET max_standby_streaming_delay = 0');
    await replica.admin('SELECT pg_reload_conf()');
    const db = await open({ pools: { read: { algorithm: 'priority' } } });
    const events = recordEvents(db);
    const read = db.query(
      `SELECT ${sleep(`CASE ${cluster.nodeSql} WHEN 'replica1' THEN 30 ELSE 0 END`)} AS slept FROM items WHERE id = 1`,
    );
    await waitFor(async () => (await replica.runningStatements()).some((sql) => sql.includes('slept')));
    await cluster.primary.admin('ALTER TABLE items ADD COLUMN extra int');
    expect((await read).node).toBe('replica2');
    expect(events('failover')).toEqual([
      { from: 'replica1', to: 'replica2', reason: expect.stringContaining('conflict with recovery') },
    ]);
    expect(events('node:down')).toEqual([]);
  });

  it('keeps displaced reads from starving the writes', async () => {
    const { cluster } = fixture;
    const db = await open({ pool: { max: 3 }, pools: { read: { fallback: { maxConcurrent: 2 } } } });
    const locker = await open();
    await Promise.all(cluster.replicas.map(({ hop }) => hop.cut()));
    let reads: Promise<{ node: string }>[] = [];
    await locker.withConnection(async (connection) => {
      if (postgres) await connection.query('BEGIN');
      await connection.query(postgres ? 'LOCK TABLE items' : 'LOCK TABLES items WRITE');
      reads = Array.from({ length: 10 }, () => db.query('SELECT id AS blocked FROM items WHERE id = 1'));
      const blocked = async () =>
        (await cluster.primary.runningStatements()).filter((sql) => sql.includes('blocked')).length;
      await waitFor(async () => (await blocked()) === 2);
      expect((await db.query(`INSERT INTO notes VALUES (${nextId()}, 'x')`)).rowCount).toBe(1);
      expect(await blocked()).toBe(2);
    });
    expect((await Promise.all(reads)).map(({ node }) => node)).toEqual(Array(10).fill('primary'));
  });
});
