import { describe, expect, it } from 'vitest';
import { ENGINES, waitFor } from '../../tools/servers/index.js';
import { failureOf, recordEvents, shares, sqlFor, startReaders, statusOf, whoAnswers } from '../support/traffic.js';
import { useCluster } from '../support/use-cluster.js';

describe.each(ENGINES)('half-dead nodes on %s', (engine) => {
  const fixture = useCluster(engine);
  const { sleep } = sqlFor(engine);
  const first = { pools: { read: { algorithm: 'priority' } } } as const;
  const open = async (options = {}) => {
    const db = fixture.open(options);
    await db.connect();
    return db;
  };
  /** Fills a replica's pool with reads that stay there until the returned function is called. */
  const block = async (db, name: string, max: number) => {
    const leaving = new AbortController();
    const sql = `SELECT ${sleep(`CASE ${fixture.cluster.nodeSql} WHEN '${name}' THEN 50 ELSE 0 END`)}`;
    const reads: Promise<unknown>[] = [];
    await waitFor(async () => {
      if (statusOf(db, name).connections.busy >= max) return true;
      const before = statusOf(db, name).connections.busy;
      let answered = false;
      reads.push(db.query(sql, [], { signal: leaving.signal }).then(() => (answered = true), String));
      await waitFor(() => answered || statusOf(db, name).connections.busy > before);
      return false;
    });
    return () => {
      leaving.abort();
      return Promise.all(reads);
    };
  };

  it.each([
    ['wait', {}],
    ['would be refused', { maxWaiting: 0 }],
  ])('takes reads that %s at a stuck pool to a replica with room, and back', async (_, limits) => {
    const { cluster } = fixture;
    const db = await open({ pool: { max: 2, acquireTimeoutMs: 600_000, ...limits } });
    const events = recordEvents(db);
    const unblock = await block(db, 'replica1', 2);
    expect(await shares(db, cluster, 8)).toEqual({ replica2: 8 });
    await unblock();
    await waitFor(async () => (await whoAnswers(db, cluster)) === 'replica1');
    expect([events('node:down'), events('fallback')]).toEqual([[], []]);
  });

  it("uses the primary when the only replica is stuck, but only half of the primary's pool", async () => {
    const { cluster } = fixture;
    const replication = { write: cluster.primary.node, read: [cluster.replicas[0].node] };
    const db = await open({ replication, pool: { max: 8, acquireTimeoutMs: 600_000 }, pools: { read: { max: 1 } } });
    const unblock = await block(db, 'replica1', 1);
    expect(await whoAnswers(db, cluster)).toBe('primary');
    const slow = `SELECT ${cluster.nodeSql} AS node, ${sleep(0.1)}`;
    const answers = await Promise.all(Array.from({ length: 16 }, () => db.query(slow)));
    expect(new Set(answers.map(({ rows }) => rows[0].node))).toEqual(new Set(['primary']));
    expect(statusOf(db, 'primary').connections.total).toBeLessThanOrEqual(4);
    await unblock();
  });

  it('refuses a read when no replica has room', async () => {
    const { cluster } = fixture;
    const replication = { write: cluster.primary.node, read: [cluster.replicas[0].node] };
    const db = await open({ replication, pool: { max: 1, maxWaiting: 0 } });
    const unblock = await block(db, 'replica1', 1);
    expect((await failureOf(whoAnswers(db, cluster))).code).toBe('POOL_FULL');
    await unblock();
  });

  it('lets a write have its turn on the last connection, while steady reads share it and connects fail', async () => {
    const { cluster } = fixture;
    const db = await open({ replication: { write: cluster.primary.node } });
    await shares(db, cluster, 20);
    cluster.primary.hop.refuseNew();
    const readers = startReaders(db, cluster, 16);
    await waitFor(readers.served('primary', 500));
    for (let write = 0; write < 3; write++) await db.query('DELETE FROM notes WHERE id = 0');
    await readers.stop();
    expect(readers.errors).toEqual([]);
  });

  it('moves a read off a black-holed connection, and leaves a slow read beside it alone', async () => {
    const { cluster } = fixture;
    const [replica] = cluster.replicas;
    const db = await open({ replication: { write: cluster.primary.node, read: [replica.node] } });
    const events = recordEvents(db);
    const slow = db.query(`SELECT ${cluster.nodeSql} AS node, ${sleep(3)} AS slow`);
    await waitFor(async () => (await replica.runningStatements()).some((sql) => sql.includes('slow')));
    const slowSocket = replica.hop.socketThatSent('slow');
    await db.query('SELECT 1 AS doomed');
    replica.hop.socketThatSent('doomed').blackHole();
    expect(await whoAnswers(db, cluster)).toBe('replica1');
    expect((await slow).rows[0].node).toBe('replica1');
    expect(replica.hop.sockets.filter((socket) => socket !== slowSocket && socket.sent('slow'))).toEqual([]);
    expect([events('node:down'), events('failover')]).toEqual([[], []]);
  });

  it('lets a read that has run for a while sit out a short silence', async () => {
    const { cluster } = fixture;
    const [replica] = cluster.replicas;
    const db = await open({ ...first, health: { timeoutMs: 600_000 } });
    const read = db.query(`SELECT ${cluster.nodeSql} AS node, ${sleep(2.5)}`);
    await replica.admin(`SELECT ${sleep(2)}`);
    replica.hop.freeze();
    expect(await whoAnswers(db, cluster)).toBe('replica2');
    await replica.hop.heal();
    expect((await read).rows[0].node).toBe('replica1');
  });

  it('takes a read outside any session off a primary that stays silent, though no replica has its write', async () => {
    const { cluster } = fixture;
    const db = await open({ health: { timeoutMs: 500, abandonAfterMs: 600_000 } });
    const events = recordEvents(db);
    await Promise.all(cluster.replicas.map((replica) => replica.pauseReplay()));
    await db.query("INSERT INTO notes VALUES (1, '')");
    expect(await whoAnswers(db, cluster)).toBe('primary');
    cluster.primary.hop.freeze();
    expect(await whoAnswers(db, cluster)).toMatch(/replica/);
    expect([events('node:down').length, events('read:unproven').length]).toEqual([1, 1]);
  });

  it('gives a far slower replica almost nothing, and its share back', async () => {
    const { cluster } = fixture;
    const [slow] = cluster.replicas;
    const [db, plain] = [await open(), await open({ pools: { read: { avoidSlow: false } } })];
    await shares(db, cluster, 10);
    slow.hop.delay(100);
    expect(await shares(plain, cluster, 12)).toEqual({ replica1: 6, replica2: 6 });
    await waitFor(async () => ((await shares(db, cluster, 200)).replica1 ?? 0) <= 4);
    slow.hop.delay(0);
    await waitFor(async () => (await shares(db, cluster, 100)).replica1 === 50);
  });
});
