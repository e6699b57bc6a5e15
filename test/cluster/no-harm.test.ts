import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { APP, ENGINES, startPgBouncer, waitFor } from '../../tools/servers/index.js';
import { failureOf, nextId, occupy, recordEvents, sqlFor, statusOf, whoAnswers } from '../support/traffic.js';
import { useCluster } from '../support/use-cluster.js';

describe.each(ENGINES)('what health checks leave alone on %s', (engine) => {
  const fixture = useCluster(engine, { replicas: 1 });
  const health = { intervalMs: 50, timeoutMs: 600, blacklistMs: 50 };
  const open = async (options = {}) => {
    const db = fixture.open({ health, ...options });
    await db.connect();
    return db;
  };
  const insert = (runner) => runner.query(`INSERT INTO notes VALUES (${nextId()}, '')`);
  const probeSocket = ({ hop }) => hop.socketThatSent('replicated-db monitor');

  it("replaces the probe's silent socket, and ends no transaction", async () => {
    const { primary } = fixture.cluster;
    const db = await open({ health: { ...health, timeoutMs: 2000, abandonAfterMs: 2000 } });
    const events = recordEvents(db);
    await db.transaction(async (tx) => {
      await insert(tx);
      const silent = probeSocket(primary);
      silent.freeze();
      await waitFor(() => probeSocket(primary) !== silent);
      await sleep(300);
      await insert(tx);
    });
    expect(events('node:down')).toEqual([]);
  });

  it('keeps transactions and sent writes through a stall that bans their nodes', async () => {
    const { cluster } = fixture;
    const db = await open();
    const events = recordEvents(db);
    let begun = 0;
    const stalled = async (tx) => {
      await tx.query('SELECT 1');
      begun++;
      await waitFor(() => events('node:down').length > 0);
      return whoAnswers(tx, cluster);
    };
    const work = Promise.all([
      db.transaction(stalled),
      db.transaction(stalled, { readOnly: true }),
      db.query(`INSERT INTO notes SELECT ${nextId()}, concat('', ${sqlFor(engine).sleep(0.5)})`),
    ]);
    await waitFor(async () => (await cluster.primary.runningStatements()).some((sql) => sql.includes('INSERT')));
    await waitFor(() => begun === 2);
    for (const { hop } of cluster.servers) hop.freeze();
    await waitFor(() => events('node:down').length === 2);
    await cluster.heal();
    expect(await work).toMatchObject(['primary', 'replica1', { rowCount: 1 }]);
  });

  it('ends what runs on a silent node after abandonAfterMs', async () => {
    const { cluster } = fixture;
    const db = await open({ health: { ...health, abandonAfterMs: 800 } });
    const lost = db.transaction(
      async (tx) => {
        await tx.query('SELECT 1');
        cluster.replicas[0].hop.freeze();
        return tx.query('SELECT 1');
      },
      { readOnly: true },
    );
    expect((await failureOf(lost)).message).toContain('health.abandonAfterMs');
  });

  it.each(['refuseNew', 'freezeNew'])(
    "serves on open connections after %s, even without the probe's",
    async (fault) => {
      const { cluster } = fixture;
      const db = await open({ health: { ...health, timeoutMs: 1000 } });
      await whoAnswers(db, cluster);
      await insert(db);
      const events = recordEvents(db);
      for (const server of cluster.servers) {
        server.hop[fault]();
        probeSocket(server).reset();
      }
      await sleep(1300);
      expect((await insert(db)).node).toBe('primary');
      await waitFor(async () => (await whoAnswers(db, cluster)) === 'replica1');
      expect(events('node:down')).toEqual([]);
    },
  );

  it('bans nobody for connections that are reset under running reads', async () => {
    const { cluster } = fixture;
    const [replica] = cluster.replicas;
    const db = await open({ health: { intervalMs: 50 } });
    const events = recordEvents(db);
    const read = db.query(`SELECT ${sqlFor(engine).sleep(0.5)} AS slept`);
    await waitFor(async () => (await replica.runningStatements()).some((sql) => sql.includes('slept')));
    replica.hop.resetOpen();
    await read;
    expect([await whoAnswers(db, cluster), events('node:down')]).toEqual(['replica1', []]);
  });

  it('backs off refused logins, and takes a mended password', async () => {
    const { primary } = fixture.cluster;
    let password = 'wrong';
    const warned = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => warned.mockRestore());
    const db = fixture.open({ health: { intervalMs: 5 }, password: () => password });
    const before = primary.hop.accepted;
    await failureOf(db.connect());
    await sleep(1000);
    expect(primary.hop.accepted - before).toBeLessThan(10);
    expect(warned.mock.calls).toEqual([[expect.stringContaining('replica1 refuses the login'), expect.anything()]]);
    password = APP.password;
    await waitFor(() => insert(db).then(Boolean, () => false));
  });

  it.runIf(engine === 'postgres')('takes a full or paused pooler for busy, and moves nothing', async () => {
    const { cluster } = fixture;
    const poolers = await Promise.all(cluster.servers.map((server) => startPgBouncer(server, { poolSize: 2 })));
    const [write, read] = poolers.map(({ port }, index) => ({ name: cluster.servers[index].name, port }));
    const db = await open({
      replication: { write: { ...write, host: '127.0.0.1' }, read: [{ ...read, host: '127.0.0.1' }] },
      health: { ...health, timeoutMs: 1000, abandonAfterMs: 1500 },
      consistency: { mode: 'eventual' },
    });
    try {
      const events = recordEvents(db);
      await whoAnswers(db, cluster);
      const release = await occupy(2, (body) => db.transaction((tx) => insert(tx).then(body)));
      await poolers[1].pause();
      const waiting = Promise.all([insert(db), whoAnswers(db, cluster)]);
      await sleep(2500);
      await Promise.all([release(), poolers[1].resume()]);
      expect(await waiting).toMatchObject([{ node: 'primary' }, 'replica1']);
      expect([events('node:down'), events('failover')]).toEqual([[], []]);
      expect(statusOf(db, 'replica1').state).toBe('up');
    } finally {
      await db.close();
      await Promise.all(poolers.map((pooler) => pooler.stop()));
    }
  });
});
