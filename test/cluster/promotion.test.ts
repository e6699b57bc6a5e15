import { describe, expect, it } from 'vitest';
import { APP, ENGINES, startHop, waitFor } from '../../tools/servers/index.js';
import { failureOf, nextId, recordEvents, shares, statusOf, whoAnswers } from '../support/traffic.js';
import { useCluster } from '../support/use-cluster.js';

describe.each(ENGINES)('a moving primary on %s', (engine) => {
  const fixture = useCluster(engine);
  const postgres = engine === 'postgres';
  const open = async (options = {}) => {
    const db = fixture.open({ health: { intervalMs: 50, blacklistMs: 50 }, failover: { waitMs: 30_000 }, ...options });
    await db.connect();
    return db;
  };
  /** The name that the server which took the write gives for itself. */
  const write = async (db) =>
    (await db.query(`INSERT INTO notes VALUES (${nextId()}, ${fixture.cluster.nodeSql}) RETURNING body`)).rows[0].body;
  const becomes = (db, name, state) =>
    waitFor(() => statusOf(db, name).state === state, { what: `${name} to be ${state}` });

  it('follows a promotion with the write that waited, and shuns the old primary until it replicates', async () => {
    const { cluster } = fixture;
    const [heir, other] = cluster.replicas;
    const db = await open();
    const events = recordEvents(db);
    await shares(db, cluster, 4);
    await cluster.primary.kill();
    await becomes(db, 'primary', 'blacklisted');
    const waiting = Promise.all([write(db), db.transaction(write)]);
    await heir.promote();
    expect(await waiting).toEqual(['replica1', 'replica1']);
    expect(events('primary:changed')).toEqual([{ from: 'primary', to: 'replica1' }]);
    expect(statusOf(db, 'replica1')).toMatchObject({ role: 'primary', pool: 'write' });
    // The other replica still follows the dead primary, and so lacks those writes.
    expect(await whoAnswers(db, cluster)).toBe('replica1');
    await other.follow(heir);
    await waitFor(async () => (await whoAnswers(db, cluster)) === 'replica2');

    await cluster.primary.start();
    await becomes(db, 'primary', 'diverged');
    expect(await write(db)).toBe('replica1');
    expect(await shares(db, cluster, 6, { consistency: 'eventual' })).toEqual({ replica2: 6 });
    await cluster.primary.follow(heir);
    await waitFor(async () => (await whoAnswers(db, cluster)) === 'primary');
    expect(statusOf(db, 'primary')).toMatchObject({ role: 'replica', pool: 'read', state: 'up' });
    expect(await write(db)).toBe('replica1');
  });

  it("follows a switchover from a primary turned read-only, with the writer's login", async () => {
    const { cluster } = fixture;
    await cluster.primary.admin(
      postgres
        ? `CREATE ROLE reader LOGIN PASSWORD '${APP.password}' IN ROLE pg_monitor`
        : `CREATE USER reader@'127.0.0.1' IDENTIFIED BY '${APP.password}'; GRANT SELECT ON app.* TO reader@'127.0.0.1'; GRANT SLAVE MONITOR ON *.* TO reader@'127.0.0.1'`,
    );
    await cluster.caughtUp();
    const db = await open({ pools: { read: { user: 'reader' } } });
    expect(await write(db)).toBe('primary');
    await cluster.primary.setReadOnly(true);
    await cluster.caughtUp();
    const waiting = write(db);
    await cluster.replicas[1].promote();
    expect(await waiting).toBe('replica2');
  });

  it('does not let a transaction commit on a primary that has been replaced', async () => {
    const { cluster } = fixture;
    const db = await open();
    const late = db.transaction(async (tx) => {
      await tx.query('SELECT 1');
      await cluster.primary.setReadOnly(true);
      await cluster.replicas[0].promote();
      await waitFor(() => statusOf(db, 'replica1').role === 'primary');
      await cluster.primary.setReadOnly(false);
      await write(tx);
    });
    expect((await failureOf(late)).code).toBe('TRANSACTION_LOST');
  });

  it('gives nothing to a replica promoted while the primary lives, even after the primary has died', async () => {
    const { cluster } = fixture;
    const db = await open({ failover: { waitMs: 700 }, consistency: { mode: 'eventual' } });
    const events = recordEvents(db);
    await cluster.replicas[0].promote();
    await becomes(db, 'replica1', 'diverged');
    expect(await write(db)).toBe('primary');
    expect(await shares(db, cluster, 6)).toEqual({ replica2: 6 });
    await cluster.primary.hop.cut();
    await becomes(db, 'primary', 'blacklisted');
    expect((await failureOf(write(db))).code).toBe('NO_NODE_AVAILABLE');
    expect([events('node:diverged'), events('primary:changed')]).toEqual([[{ node: 'replica1' }], []]);
  });

  it('refuses writes while two are promoted at once, until the operator chooses', async () => {
    const { cluster } = fixture;
    const db = await open();
    const events = recordEvents(db);
    await Promise.all(cluster.servers.map(({ hop }) => hop.cut()));
    await Promise.all(cluster.replicas.map((replica) => replica.promote()));
    await Promise.all(cluster.replicas.map(({ hop }) => hop.heal()));
    await waitFor(() => events('primary:conflict').length > 0);
    expect(await failureOf(write(db))).toMatchObject({
      code: 'NO_NODE_AVAILABLE',
      message: expect.stringContaining('replica1 and replica2 were promoted'),
    });
    db.blacklist('replica1');
    expect(await write(db)).toBe('replica2');
  });

  it('does not follow with followPromotion off, nor a node that it never saw replicating', async () => {
    const { cluster } = fixture;
    const unwilling = await open({ failover: { followPromotion: false, waitMs: 700 } });
    await cluster.primary.hop.cut();
    await cluster.replicas[0].promote();
    await becomes(unwilling, 'replica1', 'diverged');
    const late = await open({ failover: { waitMs: 700 } });
    for (const error of await Promise.all([unwilling, late].map((db) => failureOf(write(db))))) {
      expect(error).toMatchObject({ code: 'NO_NODE_AVAILABLE', message: expect.stringContaining('failover.waitMs') });
    }
  });

  it.runIf(!postgres)('never writes to a replica that merely lacks read_only', async () => {
    const { cluster } = fixture;
    const [sloppy] = cluster.replicas;
    await sloppy.setReadOnly(false);
    const asReader = await open({ failover: { waitMs: 700 } });
    const asCandidate = await open({
      failover: { waitMs: 700 },
      replication: { write: [sloppy.node, cluster.primary.node] },
    });
    expect(await write(asCandidate)).toBe('primary');
    await cluster.primary.kill();
    await sloppy.admin('STOP SLAVE');
    for (const db of [asReader, asCandidate]) {
      await becomes(db, 'primary', 'blacklisted');
      expect((await failureOf(write(db))).code).toBe('NO_NODE_AVAILABLE');
    }
    await sloppy.admin('START SLAVE');
  });

  it('takes the writable one of a write list, and stays with it', async () => {
    const { cluster } = fixture;
    const [standby] = cluster.replicas;
    const db = await open({ replication: { write: [standby.node, cluster.primary.node] } });
    expect(await write(db)).toBe('primary');
    await cluster.primary.hop.cut();
    await standby.promote();
    await becomes(db, 'primary', 'blacklisted');
    expect(await write(db)).toBe('replica1');
    await cluster.primary.hop.heal();
    await becomes(db, 'primary', 'diverged');
    expect([await write(db), await whoAnswers(db, cluster)]).toEqual(['replica1', 'replica1']);
  });

  it('spreads writes over all writable candidates with another algorithm, and reads where it wrote', async () => {
    const { cluster } = fixture;
    await cluster.replicas[0].promote();
    const db = await open({
      replication: { write: cluster.servers.map(({ node }) => node) },
      pools: { write: { algorithm: 'round-robin' } },
    });
    const writers = [];
    for (let count = 0; count < 4; count++) writers.push(await write(db));
    expect(writers.toSorted()).toEqual(['primary', 'primary', 'replica1', 'replica1']);
    expect(await shares(db, cluster, 4, { use: 'primary' })).toEqual({ [writers[3]]: 4 });
  });

  it('follows one address that now leads elsewhere, and runs the refused write once', async () => {
    const { cluster } = fixture;
    const address = await startHop(cluster.primary.directPort);
    const replication = { write: { name: 'vip', host: '127.0.0.1', port: address.port } };
    const db = await open({ replication, health: { intervalMs: 600_000 } });
    try {
      await Promise.all([write(db), write(db), write(db)]);
      await cluster.primary.setReadOnly(true);
      await cluster.caughtUp();
      await cluster.replicas[0].promote();
      address.retarget(cluster.replicas[0].directPort);
      expect(await Promise.all([write(db), write(db), write(db)])).toEqual(Array(3).fill('replica1'));
      expect(await db.transaction(write)).toBe('replica1');
    } finally {
      await db.close();
      await address.close();
    }
  });

  it("does not take a write in the user's own READ ONLY transaction or session for a move", async () => {
    const { hop } = fixture.cluster.primary;
    const db = await open({ pool: { max: 1 }, routing: { reads: 'primary' } });
    await write(db);
    const accepted = hop.accepted;
    const readOnly = /25006|READ_ONLY_TRANSACTION/;
    expect((await failureOf(db.transaction(write, { readOnly: true }))).code).toMatch(readOnly);
    const byHand = db.withConnection(() => db.query('START TRANSACTION READ ONLY').then(() => write(db)));
    expect((await failureOf(byHand)).code).toMatch(readOnly);
    await write(db);
    expect(hop.accepted).toBe(accepted);

    const setReadOnly = postgres ? 'SET default_transaction_read_only = on' : 'SET SESSION TRANSACTION READ ONLY';
    expect((await failureOf(db.session(() => db.query(setReadOnly).then(() => write(db))))).code).toMatch(readOnly);
    expect(await write(db)).toBe('primary');
  });

  it('carries a token across a promotion that lost its write, without a false pass or a lasting pin', async () => {
    const { cluster } = fixture;
    const [heir, other] = cluster.replicas;
    const db = await open();
    await Promise.all(cluster.replicas.map((replica) => replica.disconnectReplication()));
    const writeAndToken = (times) =>
      db.session(async (session) => {
        for (let count = 0; count < times; count++) await write(db);
        return session.token();
      });
    const lostToken = await writeAndToken(20);
    await cluster.primary.kill();
    await heir.promote();
    await waitFor(() => statusOf(db, 'replica1').role === 'primary');
    const newToken = await writeAndToken(1);
    const who = (token) => db.session(() => whoAnswers(db, cluster), { token });
    expect([await who(lostToken), await who(newToken)]).toEqual(['replica1', 'replica1']);
    await other.follow(heir);
    await waitFor(async () => (await who(lostToken)) === 'replica2' && (await who(newToken)) === 'replica2');
  });

  it('holds a token from the new primary back until it has followed the promotion too', async () => {
    const { cluster } = fixture;
    const first = await open();
    const second = await open({ health: { intervalMs: 600_000 } });
    await cluster.primary.setReadOnly(true);
    await cluster.replicas[0].promote();
    await waitFor(() => statusOf(first, 'replica1').role === 'primary');
    const token = await first.session((session) => write(first).then(() => session.token()));
    expect(statusOf(second, 'replica1').role).toBe('replica');
    const reads = ['replica', 'primary'].map((use) =>
      second.session(() => whoAnswers(second, cluster, { use }), { token }),
    );
    expect(await Promise.all(reads)).toEqual(['replica1', 'replica1']);
  });

  it("does not believe a replica that got further on the old primary's history", async () => {
    const { cluster } = fixture;
    const [heir, ahead] = cluster.replicas;
    const db = await open();
    await heir.disconnectReplication();
    for (let count = 0; count < 20; count++) await write(db);
    await cluster.primary.admin("INSERT INTO notes SELECT id + 100000, repeat('x', 200) FROM items");
    await ahead.caughtUp();
    await cluster.primary.kill();
    await heir.promote();
    await waitFor(() => statusOf(db, 'replica1').role === 'primary');
    expect(await db.session(() => write(db).then(() => shares(db, cluster, 4)))).toEqual({ replica1: 4 });
  });
});
