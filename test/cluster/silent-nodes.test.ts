import { describe, expect, it } from 'vitest';
import { ENGINES, stallEventLoop, waitFor } from '../../tools/servers/index.js';
import {
  failureOf,
  nextId,
  recordEvents,
  shares,
  sqlFor,
  startReaders,
  statusOf,
  whoAnswers,
} from '../support/traffic.js';
import { useCluster } from '../support/use-cluster.js';

describe.each(ENGINES)('silent nodes on %s', (engine) => {
  const fixture = useCluster(engine);
  const { sleep } = sqlFor(engine);
  const first = { pools: { read: { algorithm: 'priority' } } } as const;
  const open = async (options = {}) => {
    const db = fixture.open(options);
    await db.connect();
    return db;
  };
  const runs = async (server, text) => (await server.runningStatements()).some((sql) => sql.includes(text));

  it('moves waiting reads and new ones off a silent replica long before any ban', async () => {
    const { cluster } = fixture;
    const db = await open({ ...first, health: { intervalMs: 600_000, timeoutMs: 600_000 } });
    const events = recordEvents(db);
    await shares(db, cluster, 10);
    cluster.replicas[0].hop.freeze();
    expect(await Promise.all(Array.from({ length: 30 }, () => whoAnswers(db, cluster)))).toEqual(
      Array(30).fill('replica2'),
    );
    expect(events('failover')).toHaveLength(30);
    expect(await whoAnswers(db, cluster)).toBe('replica2');
    expect([events('failover').length, events('node:down')]).toEqual([30, []]);

    await cluster.replicas[0].hop.heal();
    await waitFor(async () => (await whoAnswers(db, cluster)) === 'replica1');
    await waitFor(() => statusOf(db, 'replica1').connections.busy === 0);
  });

  it('fails no read while both are silent, then bans them and at last drops their sockets', async () => {
    const { cluster } = fixture;
    const db = await open({ health: { timeoutMs: 1000, abandonAfterMs: 1500 } });
    const readers = startReaders(db, cluster);
    await waitFor(readers.served('replica1', 100));
    for (const { hop } of cluster.replicas) hop.freeze();
    await waitFor(readers.served('primary', 100));
    await waitFor(() => statusOf(db, 'replica1').state === 'blacklisted');
    expect(statusOf(db, 'replica1').error).toContain('health.timeoutMs');
    await waitFor(() => statusOf(db, 'replica1').connections.total === 0);
    await cluster.heal();
    await waitFor(readers.served('replica1', 100));
    await readers.stop();
    expect(readers.errors).toEqual([]);
  });

  it('lets reads that only the primary may answer wait out its pause, and holds writes back meanwhile', async () => {
    const { cluster } = fixture;
    const db = await open({ health: { timeoutMs: 600_000 } });
    const events = recordEvents(db);
    await Promise.all(cluster.replicas.map((replica) => replica.pauseReplay()));
    await db.query(`INSERT INTO notes VALUES (${nextId()}, '')`);
    expect(await whoAnswers(db, cluster)).toBe('primary');
    cluster.primary.hop.freeze();
    const reads = Promise.all([whoAnswers(db, cluster), whoAnswers(db, cluster, { use: 'primary' })]);
    await waitFor(async () => !(await db.isReady({ writes: true })));
    const unsent = db.query(`INSERT INTO notes VALUES (${nextId()}, '')`, [], { timeoutMs: 600 });
    expect((await failureOf(unsent)).code).toBe('QUERY_TIMEOUT');
    await cluster.primary.hop.heal();
    expect([await reads, events('failover')]).toEqual([['primary', 'primary'], []]);
  });

  it('starts although a replica is silent', async () => {
    const { cluster } = fixture;
    cluster.replicas[0].hop.freeze();
    const db = fixture.open({ ...first, health: { timeoutMs: 600_000 }, pool: { connectTimeoutMs: 600_000 } });
    await waitFor(async () => (await whoAnswers(db, cluster)) === 'replica2');
  });

  it('leaves a long query alone, on a near node and on a distant one', async () => {
    const { cluster } = fixture;
    cluster.replicas[1].hop.delay(300);
    const [near, far] = await Promise.all(
      cluster.replicas.map(({ node }) =>
        open({ replication: { write: cluster.primary.node, read: [node] }, health: { timeoutMs: 5000 } }),
      ),
    );
    const events = [recordEvents(near), recordEvents(far)];
    const answers = await Promise.all([near, far].map((db) => db.query(`SELECT ${sleep(2.2)}`)));
    expect(answers.map(({ node }) => node)).toEqual(['replica1', 'replica2']);
    expect(events.flatMap((of) => [...of('failover'), ...of('node:down')])).toEqual([]);
  });

  it('bans nobody for a stall of its own event loop', async () => {
    const { cluster } = fixture;
    const db = await open({ health: { intervalMs: 10, timeoutMs: 1000 } });
    const events = recordEvents(db);
    const readers = startReaders(db, cluster);
    await waitFor(readers.served('replica1'));
    for (const { hop } of cluster.servers) hop.delay(20);
    await waitFor(readers.served('replica1'));
    stallEventLoop(1500);
    await waitFor(readers.served('replica1'));
    await readers.stop();
    expect([readers.errors, events('node:down'), events('fallback')]).toEqual([[], [], []]);
  });

  it("bans by the user's check, by hand, and restores", async () => {
    const { cluster } = fixture;
    let unwanted = 'replica1';
    const check = async (connection) => (await whoAnswers(connection, cluster)) !== unwanted;
    const db = await open({ health: { intervalMs: 30, blacklistMs: 30, check } });
    expect(statusOf(db, 'replica1')).toMatchObject({ state: 'blacklisted', error: 'health.check returned false' });
    expect(await shares(db, cluster, 4)).toEqual({ replica2: 4 });
    unwanted = '';
    await waitFor(() => statusOf(db, 'replica1').state === 'up');

    db.blacklist('replica2');
    expect(await shares(db, cluster, 4)).toEqual({ replica1: 4 });
    db.restore('replica2');
    expect(await shares(db, cluster, 4)).toEqual({ replica1: 2, replica2: 2 });
    db.blacklist('replica1', 200);
    expect(statusOf(db, 'replica1').state).toBe('blacklisted');
    await waitFor(() => statusOf(db, 'replica1').state === 'up');
    expect(() => db.blacklist('replica')).toThrow(/Did you mean/);
  });

  it('cancels a read on the server that runs it, by timeout or signal', async () => {
    const { cluster } = fixture;
    const db = await open(first);
    const [replica] = cluster.replicas;
    const bystander = db.query(`SELECT ${sleep(1)} AS bystander`);
    const controller = new AbortController();
    const aborted = failureOf(db.query(`SELECT ${sleep(40)}`, [], { signal: controller.signal }));
    await waitFor(() => runs(replica, '(40)'));
    controller.abort(new Error('gone'));
    expect((await aborted).message).toBe('gone');
    expect((await failureOf(db.query(`SELECT ${sleep(40)}`, [], { timeoutMs: 300 }))).code).toBe('QUERY_TIMEOUT');
    await waitFor(async () => !(await runs(replica, '(40)')));
    expect((await bystander).rows).toEqual([{ bystander: engine === 'postgres' ? '' : 0 }]);
    expect(statusOf(db, 'replica1').state).toBe('up');
    expect((await failureOf(db.query('SELECT 1', [], { signal: AbortSignal.abort() }))).name).toBe('AbortError');
  });

  it('cancels a write that waits for a lock, so that it is never applied', async () => {
    const db = await open();
    const other = await open();
    const update = (name) => `UPDATE items SET name = '${name}' WHERE id = 9`;
    await other.transaction(async (tx) => {
      await tx.query(update('holder'));
      expect((await failureOf(db.query(update('late'), [], { timeoutMs: 500 }))).code).toBe('QUERY_TIMEOUT');
      const inside = db.transaction((own) => own.query(update('later'), [], { timeoutMs: 300 }));
      expect((await failureOf(inside)).code).toBe('QUERY_TIMEOUT');
    });
    expect((await db.query('SELECT name FROM items WHERE id = 9 FOR UPDATE')).rows).toEqual([{ name: 'holder' }]);
  });

  it('says OUTCOME_UNKNOWN for a write or COMMIT without an answer, and never sends it again', async () => {
    const { primary } = fixture.cluster;
    const db = await open({ health: { timeoutMs: 1000, abandonAfterMs: 1000 } });
    await db.query('CREATE TABLE tallies (n int)');
    const count = async () => (await primary.admin('SELECT n FROM tallies')).length;

    primary.hop.dropReplies();
    expect(await failureOf(db.query('INSERT INTO tallies VALUES (1)'))).toMatchObject({
      code: 'OUTCOME_UNKNOWN',
      cause: expect.any(Error),
    });
    await primary.hop.heal();
    const committing = db.transaction(async (tx) => {
      await tx.query('INSERT INTO tallies VALUES (2)');
      primary.hop.dropReplies();
    });
    expect((await failureOf(committing)).code).toBe('OUTCOME_UNKNOWN');
    await primary.hop.heal();
    await db.query('INSERT INTO tallies VALUES (3)');
    primary.hop.dropReplies();
    expect((await failureOf(db.query('INSERT INTO tallies VALUES (4)', [], { timeoutMs: 100 }))).code).toBe(
      'OUTCOME_UNKNOWN',
    );
    await primary.hop.heal();
    await db.query('INSERT INTO tallies VALUES (5)');
    expect(await count()).toBe(5);
  });

  it('says TRANSACTION_LOST when the connection dies, and runs none of the later statements', async () => {
    const { primary } = fixture.cluster;
    const db = await open();
    const [a, b] = [nextId(), nextId()];
    const codes: unknown[] = [];
    const lost = db.transaction(async (tx) => {
      await tx.query(`INSERT INTO notes VALUES (${a}, '')`);
      await primary.hop.cut();
      await primary.hop.heal();
      for (const runner of [tx, db])
        codes.push((await failureOf(runner.query(`INSERT INTO notes VALUES (${b}, '')`))).code);
    });
    codes.push((await failureOf(lost)).code);
    expect(codes).toEqual(Array(3).fill('TRANSACTION_LOST'));
    expect(await primary.admin(`SELECT id FROM notes WHERE id IN (${a}, ${b})`)).toEqual([]);
  });

  it('warns of a connection held too long, with the stack of its caller', async () => {
    const db = await open({ pool: { heldWarningMs: 50 } });
    const events = recordEvents(db);
    async function forgetfulJob() {
      await db.transaction(() => waitFor(() => events('connection:held').length > 0));
    }
    await forgetfulJob();
    expect(events('connection:held')).toEqual([
      { node: 'primary', heldMs: 50, stack: expect.stringContaining('forgetfulJob') },
    ]);
  });
});
