import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, onTestFinished } from 'vitest';
import { ENGINES, startHop, waitFor } from '../../tools/servers/index.js';
import { failureOf, nextId, recordEvents, shares, sqlFor, statusOf, whoAnswers } from '../support/traffic.js';
import { useCluster } from '../support/use-cluster.js';

describe.each(ENGINES)('addresses and the servers behind them on %s', (engine) => {
  const fixture = useCluster(engine);
  const health = { intervalMs: 50, blacklistMs: 50 };
  const open = async (options = {}) => {
    const db = fixture.open({ health, failover: { waitMs: 30_000 }, ...options });
    await db.connect();
    return db;
  };
  const address = async (name, ...servers) => {
    const hop = await startHop(...servers.map(({ port }) => port));
    onTestFinished(() => hop.close());
    return { hop, node: { name, host: '127.0.0.1', port: hop.port } };
  };
  const write = async (db) =>
    (await db.query(`INSERT INTO notes VALUES (${nextId()}, ${fixture.cluster.nodeSql}) RETURNING body`)).rows[0].body;
  const adminWrite = () => fixture.cluster.primary.admin(`INSERT INTO notes VALUES (${nextId()}, '')`);
  /** The servers that answer a few reads at once. */
  const readers = async (db) => {
    const sql = `SELECT ${fixture.cluster.nodeSql} AS node, ${sqlFor(engine).sleep(0.03)}`;
    const answers = await Promise.all(Array.from({ length: 4 }, () => db.query(sql)));
    return [...new Set(answers.map(({ rows }) => rows[0].node))].sort().join();
  };
  const untilReaders = (db, expected) => waitFor(async () => (await readers(db)) === expected, { what: expected });

  it("hands the role from the reader's address back to the writer's, through two failovers", async () => {
    const {
      primary,
      replicas: [first, second],
    } = fixture.cluster;
    const [writer, reader] = [await address('writer', primary), await address('reader', first)];
    const db = await open({ replication: { write: writer.node, read: [reader.node] } });
    expect(await write(db)).toBe('primary');
    await fixture.cluster.caughtUp();
    primary.hop.cut();
    await first.promote();
    await second.follow(first);
    await waitFor(() => statusOf(db, 'reader').role === 'primary');
    expect(await write(db)).toBe('replica1');
    reader.hop.retarget(second.port);
    reader.hop.resetOpen();
    await waitFor(async () => !(await db.isReady({ writes: true })));
    const waiting = write(db);
    writer.hop.retarget(first.port);
    expect(await waiting).toBe('replica1');
    await waitFor(async () => (await whoAnswers(db, fixture.cluster)) === 'replica2');
    expect(db.status().nodes.map(({ role, state }) => `${role} ${state}`)).toEqual(['primary up', 'replica up']);

    first.hop.cut();
    await waitFor(async () => !(await db.isReady({ writes: true })));
    await second.promote();
    writer.hop.retarget(second.port);
    expect(await write(db)).toBe('replica2');
    await waitFor(() => statusOf(db, 'writer').role === 'primary');
  });

  it("writes by the writer's address when the reader's has moved on under the probe's connection", async () => {
    const { primary, replicas } = fixture.cluster;
    const [writer, reader] = [await address('writer', primary), await address('reader', replicas[0])];
    const db = await open({ replication: { write: writer.node, read: [reader.node] } });
    await primary.setReadOnly(true);
    await replicas[0].promote();
    await waitFor(() => statusOf(db, 'reader').role === 'primary');
    writer.hop.retarget(replicas[0].port);
    reader.hop.retarget(replicas[1].port);
    expect(await db.transaction(write)).toBe('replica1');
  });

  it('starts on a switched pair whose write node streams from its read node, and refuses without that proof', async () => {
    const {
      primary,
      replicas: [replica],
    } = fixture.cluster;
    const replication = { write: replica.node, read: [primary.node] };
    expect(await write(await open({ replication }))).toBe('primary');
    replica.hop.cut();
    const error = await failureOf(write(await open({ replication, failover: { waitMs: 300 } })));
    expect(error.code).toBe('NO_NODE_AVAILABLE');
  });

  it('reads from the standbys of a write list, also without a primary', async () => {
    const { cluster } = fixture;
    const db = await open({ replication: { write: cluster.servers.map(({ node }) => node) } });
    expect(await shares(db, cluster, 4)).toEqual({ replica1: 2, replica2: 2 });
    cluster.primary.hop.cut();
    await waitFor(() => statusOf(db, 'primary').state === 'blacklisted');
    expect(await shares(db, cluster, 4)).toEqual({ replica1: 2, replica2: 2 });
  });

  it('leaves only the lagging server of a balanced address, and spreads again when it has caught up', async () => {
    const { primary, replicas } = fixture.cluster;
    const reader = await address('reader', ...replicas);
    const db = await open({
      replication: { write: primary.node, read: [reader.node] },
      pools: { read: { maxLagMs: 1200 } },
    });
    const events = recordEvents(db);
    // Whichever of the two the probe's own connection has reached.
    for (const [behind, other] of [replicas, replicas.toReversed()]) {
      await untilReaders(db, 'replica1,replica2');
      await behind.pauseReplay();
      await adminWrite();
      await untilReaders(db, other.name);
      expect([await readers(db), await readers(db), statusOf(db, 'reader').state]).toEqual([
        other.name,
        other.name,
        'up',
      ]);
      await behind.resumeReplay();
    }
    expect([events('fallback'), events('node:lagging'), events('node:down')]).toEqual([[], [], []]);
  });

  it('moves reads off whichever server of a balanced address falls silent', async () => {
    const { primary, replicas } = fixture.cluster;
    for (const [silent, other] of [replicas, replicas.toReversed()]) {
      const reader = await address('reader', ...replicas);
      const db = await open({
        replication: { write: primary.node, read: [reader.node] },
        pool: { connectTimeoutMs: 600_000 },
      });
      await untilReaders(db, 'replica1,replica2');
      silent.hop.freeze();
      await untilReaders(db, other.name);
      silent.hop.heal();
    }
  });

  it("writes as soon as the writer's address leaves a silent primary, whose connects still hang", async () => {
    const { primary, replicas } = fixture.cluster;
    const writer = await address('writer', primary);
    const db = await open({
      replication: { write: writer.node },
      health: { ...health, timeoutMs: 600 },
      pool: { connectTimeoutMs: 600_000 },
    });
    primary.hop.freeze();
    const waiting = write(db);
    await replicas[0].promote();
    await waitFor(() => statusOf(db, 'writer').state === 'blacklisted');
    writer.hop.retarget(replicas[0].port);
    expect(await waiting).toBe('replica1');
  });

  it('goes back to a replica after the reader address had fallen back to the primary', async () => {
    const {
      primary,
      replicas: [replica],
    } = fixture.cluster;
    const reader = await address('reader', primary);
    const db = await open({ replication: { write: primary.node, read: [reader.node] } });
    expect(await readers(db)).toBe('primary');
    reader.hop.retarget(replica.port);
    await untilReaders(db, 'replica1');
  });

  it('gives no read to a replica that was behind at the start, nor to a copy that follows nobody', async () => {
    const { cluster } = fixture;
    await adminWrite();
    await cluster.caughtUp();
    await Promise.all([cluster.replicas[0].pauseReplay(), cluster.replicas[1].promote()]);
    await adminWrite();
    await sleep(600);
    const db = await open({ health: { intervalMs: 600_000 }, pools: { read: { maxLagMs: 500 } } });
    expect(await shares(db, cluster, 4)).toEqual({ primary: 4 });
  });

  it('closes everything when idle, and finds a new primary when it wakes', async () => {
    const { cluster } = fixture;
    const db = await open({ health: { ...health, idleAfterMs: 300 }, pool: { min: 1 } });
    await db.transaction(async (tx) => {
      await sleep(600);
      await write(tx);
    });
    await Promise.all(Array.from({ length: 20 }, () => whoAnswers(db, cluster)));
    await waitFor(() => cluster.servers.every(({ hop }) => hop.openSockets === 0));
    const accepted = cluster.servers.map(({ hop }) => hop.accepted);
    await cluster.primary.setReadOnly(true);
    await cluster.caughtUp();
    await cluster.replicas[0].promote();
    await sleep(200);
    expect(cluster.servers.map(({ hop }) => hop.accepted)).toEqual(accepted);
    expect(await write(db)).toBe('replica1');
  });

  it('waits for a server that takes longer to wake than a probe waits', async () => {
    const { primary } = fixture.cluster;
    primary.hop.freeze();
    const db = fixture.open({ replication: { write: primary.node }, health: { timeoutMs: 200 } });
    const read = whoAnswers(db, fixture.cluster);
    await sleep(800);
    primary.hop.heal();
    expect(await read).toBe('primary');
  });
});
