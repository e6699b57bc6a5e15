import { describe, expect, test } from 'vitest';
import { ENGINES, startHaproxy, startLateNames, waitFor } from '../../tools/servers/index.js';
import { recordEvents, startReaders, statusOf } from '../support/traffic.js';
import { useCluster } from '../support/use-cluster.js';
import {
  connect,
  doctor,
  failOver,
  forThisTest,
  PATIENT,
  readOwnWrites,
  switchOver,
  untilReadersAre,
  whoReads,
  write,
  writerOf,
} from './workload.js';

const BOTH = ['replica1', 'replica2'];

describe.each(ENGINES)('a writer and a reader address on %s', (engine) => {
  const fixture = useCluster(engine);

  describe.each([
    ['HAProxy', startHaproxy],
    ['names that move 3 s late', startLateNames],
  ])('%s', (_, start) => {
    async function setUp(overrides = {}) {
      const { cluster } = fixture;
      const addresses = forThisTest(await start(cluster));
      const db = await connect(addresses.config(overrides));
      return { cluster, addresses, db, events: recordEvents(db) };
    }

    test('spreads reads, and proves own writes on the server that answers', async () => {
      const { cluster, addresses, db, events } = await setUp();
      await untilReadersAre(db, cluster, BOTH);
      await readOwnWrites(db, cluster);
      expect([...events('fallback'), ...events('node:down')]).toEqual([]);
      expect((await doctor(addresses.config())).found).toEqual([]);

      await cluster.replicas[0].pauseReplay();
      await waitFor(async () => (await readOwnWrites(db, cluster, 30)).includes('replica2'), PATIENT);
    });

    test('keeps spreading quick reads that come without a pause', async () => {
      const { cluster, db } = await setUp();
      await untilReadersAre(db, cluster, BOTH);
      const bursts = [];
      for (let count = 0; count < 200; count++) bursts.push(await whoReads(db, cluster));
      expect(bursts.filter((readers) => BOTH.every((name) => readers.includes(name))).length).toBeGreaterThan(160);
    });

    test('leaves only the server that lags, and takes it back', async () => {
      const { cluster, addresses, db } = await setUp({ pools: { read: { maxLagMs: 1000 } } });
      await untilReadersAre(db, cluster, BOTH);
      await cluster.replicas[1].pauseReplay();
      await write(db, cluster);
      await untilReadersAre(db, cluster, ['replica1']);
      expect((await doctor(addresses.config())).found).toEqual(['reader replica-stopped']);
      await cluster.replicas[1].resumeReplay();
      await untilReadersAre(db, cluster, BOTH);
    });

    test('fails no read while the replicas die, and leaves the primary when they return', async () => {
      const { cluster, addresses, db } = await setUp();
      const readers = startReaders(db, cluster, 2);
      await waitFor(() => readers.tally.replica1 + readers.tally.replica2 > 20, PATIENT);
      for (const replica of cluster.replicas) await replica.kill();
      await addresses.settled();
      await waitFor(readers.served('primary'), PATIENT);
      await waitFor(() => statusOf(db, 'reader').state === 'up', PATIENT);
      await readers.stop();
      await cluster.heal();
      await addresses.settled();
      expect(readers.errors).toEqual([]);
      await untilReadersAre(db, cluster, BOTH);
    });

    test('writes as soon as the writer address is right, after a failover and a switch back', async () => {
      const { cluster, addresses, db } = await setUp();
      const [a, b] = cluster.servers;
      await untilReadersAre(db, cluster, BOTH);
      await write(db, cluster);
      await cluster.caughtUp();

      await failOver(cluster, a, b);
      await addresses.settled();
      expect(await writerOf(await write(db, cluster), b)).toBe(b.name);
      await readOwnWrites(db, cluster, 5);

      await a.follow(b);
      await switchOver(cluster, b, a);
      await addresses.settled();
      expect(await writerOf(await write(db, cluster), a)).toBe(a.name);
      await readOwnWrites(db, cluster, 5);
      await untilReadersAre(db, cluster, BOTH);
      expect(statusOf(db, 'writer')).toMatchObject({ role: 'primary', state: 'up' });
      expect((await doctor(addresses.config())).found).toEqual([]);
    });
  });

  test('leaves connections to a demoted primary that HAProxy keeps open', async () => {
    const { cluster } = fixture;
    const [a, b] = cluster.servers;
    const addresses = forThisTest(await startHaproxy(cluster, { shutdownSessions: false }));
    const db = await connect(addresses.config());
    await Promise.all(Array.from({ length: 6 }, () => write(db, cluster)));
    await a.setReadOnly(true);
    await cluster.caughtUp();
    await b.promote();
    await addresses.settled();
    const ids = await Promise.all(Array.from({ length: 6 }, () => write(db, cluster)));
    expect(await Promise.all(ids.map((id) => writerOf(id, b)))).toEqual(Array(6).fill(b.name));
  });
});

describe('an imitation of Aurora PostgreSQL: late names, and no WAL positions', () => {
  const fixture = useCluster('postgres');

  test('keeps own writes on the primary, and follows a failover', async () => {
    const { cluster } = fixture;
    const [a, b, c] = cluster.servers;
    const functions = [
      'pg_current_wal_lsn',
      'pg_current_wal_insert_lsn',
      'pg_current_wal_flush_lsn',
      'pg_last_wal_replay_lsn',
      'pg_last_wal_receive_lsn',
    ];
    await a.admin(`REVOKE EXECUTE ON FUNCTION ${functions} FROM PUBLIC`);
    await cluster.caughtUp();
    const addresses = forThisTest(await startLateNames(cluster));
    const db = await connect(addresses.config());
    await untilReadersAre(db, cluster, BOTH);
    await c.pauseReplay();
    expect(await readOwnWrites(db, cluster)).toEqual(['primary']);

    await failOver(cluster, a, b);
    await addresses.settled();
    expect(await writerOf(await write(db, cluster), b)).toBe(b.name);
    await untilReadersAre(db, cluster, ['replica2']);
  });
});

describe('an imitation of Aurora MySQL: late names, and no replica status', () => {
  const fixture = useCluster('mysql', { replicas: 1 });

  test('follows the primary from one server to the other, and back', async () => {
    const { cluster } = fixture;
    const [a, b] = cluster.servers;
    await a.admin('REVOKE SLAVE MONITOR, BINLOG MONITOR ON *.* FROM app');
    await cluster.caughtUp();
    const addresses = forThisTest(await startLateNames(cluster));
    const db = await connect(addresses.config());
    for (const [from, to] of [
      [a, b],
      [b, a],
    ]) {
      await switchOver(cluster, from, to);
      await addresses.settled();
      expect(await writerOf(await write(db, cluster), to)).toBe(to.name);
      await readOwnWrites(db, cluster, 5);
      await untilReadersAre(db, cluster, [from.name]);
    }
  });
});
