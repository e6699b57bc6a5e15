import { Writable } from 'node:stream';
import pino from 'pino';
import { describe, expect, it } from 'vitest';
import { ENGINES, waitFor } from '../../tools/servers/index.js';
import { failureOf, recordEvents, shares, sqlFor, startReaders, statusOf, whoAnswers } from '../support/traffic.js';
import { useCluster } from '../support/use-cluster.js';

describe.each(ENGINES)('a lost replica on %s', (engine) => {
  const fixture = useCluster(engine);
  const { sleep, connectionId, kill } = sqlFor(engine);
  const quick = { health: { intervalMs: 50, blacklistMs: 100 } };

  it.each(['cut', 'killed'])('fails no read when one replica is %s, and takes it back', async (fault) => {
    const { cluster } = fixture;
    const [lost] = cluster.replicas;
    const lines: { event?: string }[] = [];
    const logger = pino(new Writable({ write: (line, _, done) => done(void lines.push(JSON.parse(line))) }));
    const db = fixture.open({ logger });
    const events = recordEvents(db);
    const readers = startReaders(db, cluster);
    await waitFor(readers.served('replica1', 100));

    await (fault === 'cut' ? lost.hop.cut() : lost.kill());
    await waitFor(() => statusOf(db, 'replica1').state === 'blacklisted');
    await waitFor(readers.served('replica2', 200));
    await (fault === 'cut' ? lost.hop.heal() : lost.start());
    await waitFor(readers.served('replica1', 100));
    await readers.stop();

    expect(readers.errors).toEqual([]);
    expect(events('node:down')).toEqual([{ node: 'replica1', error: expect.any(Error), untilMs: expect.any(Number) }]);
    expect(events('node:up')).toEqual([{ node: 'replica1' }]);
    expect(lines.map(({ event }) => event).filter((event) => event?.startsWith('node:'))).toEqual([
      'node:down',
      'node:up',
    ]);
  });

  it('fails no read when both are cut, and tells of the fallback once', async () => {
    const { cluster } = fixture;
    const db = fixture.open(quick);
    await db.connect();
    const events = recordEvents(db);
    const readers = startReaders(db, cluster);
    await waitFor(readers.served('replica1', 100));
    await Promise.all(cluster.replicas.map(({ hop }) => hop.cut()));
    await waitFor(readers.served('primary', 200));
    await cluster.heal();
    await waitFor(readers.served('replica1'));
    await waitFor(readers.served('replica2'));
    await readers.stop();
    expect(readers.errors).toEqual([]);
    expect(events('fallback')).toEqual([{ pool: 'read', reason: expect.stringContaining('replica2') }]);
  });

  it('moves a running read to the next replica, and then to the primary', async () => {
    const { cluster } = fixture;
    const db = fixture.open({ pools: { read: { algorithm: 'priority' } } });
    await db.connect();
    const events = recordEvents(db);
    const read = db.query(`SELECT ${sleep(`CASE ${cluster.nodeSql} WHEN 'primary' THEN 0 ELSE 3 END`)} AS slept`);
    for (const replica of cluster.replicas) {
      await waitFor(async () => (await replica.runningStatements()).some((sql) => sql.includes('slept')));
      await replica.hop.cut();
    }
    expect((await read).node).toBe('primary');
    expect(events('failover')).toEqual([
      { from: 'replica1', to: 'replica2', reason: expect.any(String) },
      { from: 'replica2', to: 'primary', reason: expect.any(String) },
    ]);
  });

  it('fails with NO_NODE_AVAILABLE under fallback: false, while writes go on', async () => {
    const { cluster } = fixture;
    const db = fixture.open({ pools: { read: { fallback: false } } });
    await db.connect();
    await Promise.all(cluster.replicas.map(({ hop }) => hop.cut()));
    const error = await failureOf(whoAnswers(db, cluster));
    expect(error).toMatchObject({ code: 'NO_NODE_AVAILABLE', cause: expect.any(Error) });
    expect(error.message).toMatch(/replica1 is blacklisted.*replica2 is blacklisted/);
    expect((await db.query('DELETE FROM notes WHERE id = 0')).node).toBe('primary');
  });

  it('keeps a replica out for blacklistMs although it answers again', async () => {
    const { cluster } = fixture;
    const [lost] = cluster.replicas;
    const db = fixture.open({ health: { intervalMs: 20, blacklistMs: 60_000, maxBlacklistMs: 60_000 } });
    await db.connect();
    await lost.hop.cut();
    await waitFor(() => statusOf(db, 'replica1').state === 'blacklisted');
    await lost.hop.heal();
    await waitFor(() => lost.hop.openSockets > 0);
    expect(await shares(db, cluster, 50)).toEqual({ replica2: 50 });

    // Unless nothing else is left.
    await Promise.all([cluster.primary.hop.cut(), cluster.replicas[1].hop.cut()]);
    expect(await whoAnswers(db, cluster)).toBe('replica1');
  });

  it('keeps a replica out after blacklistMs while its probes fail', async () => {
    const { cluster } = fixture;
    const [lost] = cluster.replicas;
    const db = fixture.open({ health: { intervalMs: 20, blacklistMs: 1 } });
    await db.connect();
    const events = recordEvents(db);
    await lost.kill();
    const accepted = lost.hop.accepted;
    await waitFor(() => lost.hop.accepted > accepted + 5);
    expect(await shares(db, cluster, 10)).toEqual({ replica2: 10 });
    expect([events('node:down').length, events('node:up'), events('failover')]).toEqual([1, [], []]);
  });

  it('bans nobody for a SQL error, a slow query, a full pool or one killed connection', async () => {
    const { cluster } = fixture;
    const db = fixture.open({ pool: { max: 1, maxWaiting: 0 }, pools: { read: { algorithm: 'priority' } } });
    await db.connect();
    const events = recordEvents(db);
    for (let count = 0; count < 30; count++) {
      expect((await failureOf(db.query('SELECT * FROM missing'))).code).toMatch(/42P01|ER_NO_SUCH_TABLE/);
    }
    const slow = [1, 2].map(() => db.query(`SELECT ${sleep(1)}`));
    await waitFor(() => statusOf(db, 'replica2').connections.busy === 1);
    expect((await failureOf(db.query('SELECT 1'))).code).toBe('POOL_FULL');
    expect((await Promise.all(slow)).map(({ node }) => node)).toEqual(['replica1', 'replica2']);

    const { rows } = await db.query(`SELECT ${connectionId} AS id`);
    await cluster.replicas[0].admin(kill(rows[0].id));
    await waitFor(() => statusOf(db, 'replica1').connections.total === 0);
    expect(await whoAnswers(db, cluster)).toBe('replica1');
    expect(events('node:down')).toEqual([]);
  });

  it('starts with nodes down, and takes them in when they come', async () => {
    const { cluster } = fixture;
    await Promise.all([cluster.primary.hop.cut(), cluster.replicas[0].hop.cut()]);
    const db = fixture.open(quick);
    await db.connect();
    expect(db.status().nodes.map(({ state }) => state)).toEqual(['blacklisted', 'blacklisted', 'up']);
    expect(await whoAnswers(db, cluster)).toBe('replica2');
    const write = db.query('DELETE FROM notes WHERE id = 0');
    await cluster.heal();
    expect((await write).node).toBe('primary');
    await waitFor(async () => (await whoAnswers(db, cluster)) === 'replica1');
  });

  it('says why when every node is down, and recovers by itself', async () => {
    const { cluster } = fixture;
    await Promise.all(cluster.servers.map(({ hop }) => hop.cut()));
    const db = fixture.open({ failover: { waitMs: 50 } });
    for (const call of [db.connect(), whoAnswers(db, cluster), db.query('DELETE FROM notes WHERE id = 0')].map(
      failureOf,
    )) {
      expect(await call).toMatchObject({ code: 'NO_NODE_AVAILABLE', cause: { code: 'ECONNREFUSED' } });
    }
    await cluster.replicas[1].hop.heal();
    expect(await whoAnswers(db, cluster)).toBe('replica2');
  });

  it('lets no listener break a query', async () => {
    const { cluster } = fixture;
    const db = fixture.open();
    await db.connect();
    const heard: string[] = [];
    for (const name of ['query', 'node:down', 'fallback'] as const) {
      db.on(name, () => {
        throw new Error('listener');
      });
      db.on(name, () => Promise.reject(new Error('async listener')));
      db.once(name, () => heard.push(name));
    }
    await Promise.all(cluster.replicas.map(({ hop }) => hop.cut()));
    expect(await whoAnswers(db, cluster)).toBe('primary');
    expect(heard.sort()).toEqual(['fallback', 'node:down', 'query']);
  });
});
