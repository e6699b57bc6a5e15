import { describe, expect, it } from 'vitest';
import { ENGINES, waitFor } from '../../tools/servers/index.js';
import { failureOf, recordEvents, shares, startReaders, statusOf, whoAnswers } from '../support/traffic.js';
import { useCluster } from '../support/use-cluster.js';

describe.each(ENGINES)('algorithms and groups on %s', (engine) => {
  const fixture = useCluster(engine, { replicas: 3 });
  const who = (db, options?) => whoAnswers(db, fixture.cluster, options);
  const open = async (options) => {
    const db = fixture.open(options);
    await db.connect();
    return db;
  };
  const withAlgorithm = (algorithm) => open({ pools: { read: { algorithm } } });
  const lose = async (db, index) => {
    await fixture.cluster.replicas[index].hop.cut();
    await waitFor(() => statusOf(db, `replica${index + 1}`).state === 'blacklisted');
  };

  it("round-robin spreads a lost node's share evenly", async () => {
    const db = await withAlgorithm('round_robin');
    expect(await shares(db, fixture.cluster, 30)).toEqual({ replica1: 10, replica2: 10, replica3: 10 });
    await lose(db, 0);
    expect(await shares(db, fixture.cluster, 30)).toEqual({ replica2: 15, replica3: 15 });
  });

  it('weighted gives exact shares', async () => {
    const { primary, replicas } = fixture.cluster;
    const read = replicas.map(({ node }, index) => ({ ...node, weight: index + 1 }));
    const db = await open({ replication: { write: primary.node, read }, pools: { read: { algorithm: 'weighted' } } });
    expect(await shares(db, fixture.cluster, 60)).toEqual({ replica1: 10, replica2: 20, replica3: 30 });
  });

  it('least-connection avoids a node that is busy', async () => {
    const db = await withAlgorithm('least-connection');
    const rows = db.stream(`SELECT ${fixture.cluster.nodeSql} AS node FROM items`);
    const busy = (await rows.next()).value?.node;
    const tally = await shares(db, fixture.cluster, 20);
    await rows.return();
    expect(Object.keys(tally)).not.toContain(busy);
    expect(Object.values(tally)).toEqual([10, 10]);
  });

  it('least-response-time leaves a slow node, and gives it its share back', async () => {
    const { cluster } = fixture;
    const db = await withAlgorithm('least-response-time');
    const readers = startReaders(db, cluster, 4);
    await waitFor(readers.served('replica1'));
    cluster.replicas[0].hop.delay(150);
    await waitFor(readers.served('replica2', 100));
    const before = { ...readers.tally };
    await waitFor(readers.served('replica2', 200));
    expect(readers.tally.replica1 - before.replica1).toBeLessThan(40);
    await cluster.replicas[0].hop.heal();
    await waitFor(readers.served('replica1', 300), { timeoutMs: 30_000 });
    await readers.stop();
    expect(readers.errors).toEqual([]);
  });

  it("hash keeps a key on its node in every instance, and moves only a lost node's keys", async () => {
    const [one, two] = [await withAlgorithm('hash'), await withAlgorithm('hash')];
    const keys = Array.from({ length: 30 }, (_, index) => `user ${index}`);
    const before = await Promise.all(keys.map((key) => who(one, { key })));
    expect(new Set(before).size).toBe(3);
    expect(await Promise.all(keys.map((key) => two.session(() => who(two), { key })))).toEqual(before);
    await lose(one, 0);
    const after = await Promise.all(keys.map((key) => one.withReplica(() => who(one), { key })));
    expect(after).toEqual(before.map((node) => (node === 'replica1' ? expect.stringMatching(/replica[23]/) : node)));
  });

  it("random, priority and a user's scheduler pick as they say", async () => {
    expect(Object.keys(await shares(await withAlgorithm('random'), fixture.cluster, 100))).toHaveLength(3);
    expect(await shares(await withAlgorithm('priority'), fixture.cluster, 5)).toEqual({ replica1: 5 });
    const own = await withAlgorithm({ pick: (candidates) => candidates.at(-1) });
    expect(await shares(own, fixture.cluster, 5)).toEqual({ replica3: 5 });
  });

  const grouped = (options = {}) => {
    const { primary, replicas } = fixture.cluster;
    const groups = { reports: [replicas[1].node], search: [replicas[2].node] };
    return open({ replication: { write: primary.node, read: [replicas[0].node], groups }, ...options });
  };

  it('uses a group only when it is named', async () => {
    const db = await grouped({ routing: { groupTables: { notes: 'search' } }, pools: { reports: { max: 1 } } });
    expect(await shares(db, fixture.cluster, 6)).toEqual({ replica1: 6 });
    expect(await Promise.all([1, 2, 3].map(() => who(db, { use: 'reports' })))).toEqual(Array(3).fill('replica2'));
    expect(statusOf(db, 'replica2')).toMatchObject({ pool: 'reports', connections: { total: 1 } });
    expect(await db.withReplica(() => db.withReplica(() => who(db)), { group: 'search' })).toBe('replica3');
    expect((await db.withReplica(() => db.query('SELECT * FROM notes'))).node).toBe('replica3');
    expect(db.explain('SELECT * FROM notes')).toMatchObject({ target: 'replica', group: 'search' });
    expect((await failureOf(db.withReplica(() => 1, { group: 'report' }))).message).toContain(
      'Did you mean "reports"?',
    );
    await lose(db, 0);
    expect(await who(db)).toBe('primary');
  });

  it('falls back from a group to another, to the primary, or to nothing', async () => {
    const chained = await grouped({ pools: { reports: { fallback: 'search' } } });
    const strict = await grouped({ pools: { reports: { fallback: false } } });
    const events = recordEvents(chained);
    await lose(chained, 1);
    expect(await who(chained, { use: 'reports' })).toBe('replica3');
    expect((await failureOf(who(strict, { use: 'reports' }))).code).toBe('NO_NODE_AVAILABLE');
    await lose(chained, 2);
    expect(await who(chained, { use: 'reports' })).toBe('primary');
    expect(events('fallback').map(({ pool }) => pool)).toEqual(['reports', 'search']);
  });

  it('gives each group its own lag limit', async () => {
    const { cluster } = fixture;
    const db = await grouped({
      health: { intervalMs: 50 },
      pools: { read: { maxLagMs: 200 }, reports: { maxLagMs: 600_000 } },
    });
    await Promise.all(cluster.replicas.map((replica) => replica.pauseReplay()));
    await cluster.primary.admin("INSERT INTO notes VALUES (1, 'a')");
    await waitFor(() => statusOf(db, 'replica1').state === 'lagging' && Number(statusOf(db, 'replica2').lagMs) > 200);
    expect([await who(db), await who(db, { use: 'reports' })]).toEqual(['primary', 'replica2']);
  });
});
