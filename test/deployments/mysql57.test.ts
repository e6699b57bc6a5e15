import { createPool } from 'mysql2/promise';
import { describe, expect, onTestFinished, test } from 'vitest';
import { APP, waitFor } from '../../tools/servers/index.js';
import { advised } from '../cli/cli.js';
import { failureOf, nextId, startReaders, statusOf, whoAnswers } from '../support/traffic.js';
import { useCluster } from '../support/use-cluster.js';
import {
  connect,
  doctor,
  failOver,
  PATIENT,
  readOwnWrites,
  switchOver,
  untilReadersAre,
  write,
  writerOf,
} from './workload.js';

const BOTH = ['replica1', 'replica2'];

describe.each(['mysql-5.7', 'mysql-5.7-without-gtids'] as const)('%s', (flavor) => {
  const fixture = useCluster('mysql', { flavor });

  async function setUp(overrides = {}) {
    const { cluster } = fixture;
    return { cluster, db: await connect(cluster.config(overrides)) };
  }

  describe('core', () => {
    test('reads go to the replicas, and writes and locking reads to the primary', async () => {
      const { cluster, db } = await setUp();
      expect((await db.query('SELECT VERSION() AS version')).rows[0].version).toMatch(/^5\.7\./);
      await untilReadersAre(db, cluster, BOTH);
      expect(await writerOf(await write(db, cluster), cluster.primary)).toBe('primary');
      for (const lock of ['FOR UPDATE', 'LOCK IN SHARE MODE']) {
        const { rows } = await db.query(`SELECT ${cluster.nodeSql} AS node FROM items WHERE id = 1 ${lock}`);
        expect(rows).toEqual([{ node: 'primary' }]);
      }
    });

    test("answers and errors are the bare driver's, also for many reads at once", async () => {
      const { cluster, db } = await setUp();
      const bare = createPool(cluster.primary.url);
      onTestFinished(() => bare.end());
      const sql = `SELECT id, name, id / 3 AS third, CAST(? AS JSON) AS doc, DATE('2020-01-02') AS day, x'00ff' AS bytes
        FROM items WHERE id = ?`;
      const values = Array.from({ length: 100 }, (_, index) => ['{"a": [1]}', index + 1]);
      const ours = await Promise.all(values.map(async (each) => (await db.query(sql, each)).rows));
      expect(ours).toEqual(await Promise.all(values.map(async (each) => (await bare.query(sql, each))[0])));
      for (const wrong of ['SELECT absent FROM items', "INSERT INTO items VALUES (1, 'again')"]) {
        const { code, message } = await failureOf(bare.query(wrong));
        expect(await failureOf(db.query(wrong))).toMatchObject({ code, message });
      }
    });

    test('a function that writes runs once, on the primary', async () => {
      const { primary } = fixture.cluster;
      await primary.admin('CREATE TABLE hits (n int)');
      await primary.admin(
        'CREATE FUNCTION hit() RETURNS int DETERMINISTIC BEGIN INSERT INTO hits VALUES (1); RETURN 1; END',
      );
      await fixture.cluster.caughtUp();
      const { cluster, db } = await setUp();
      expect((await db.query(`SELECT hit(), ${cluster.nodeSql} AS node`)).rows[0].node).toBe('primary');
      await cluster.caughtUp();
      for (const server of cluster.servers) expect(await server.admin('SELECT n FROM hits')).toEqual([{ n: 1 }]);
    });

    test('transactions commit, roll back and nest, and a read-only one runs on a replica', async () => {
      const { cluster, db } = await setUp();
      await untilReadersAre(db, cluster, BOTH);
      expect(BOTH).toContain(await db.transaction((tx) => whoAnswers(tx, cluster), { readOnly: true }));
      let undone = 0;
      const kept = await db.transaction(
        async (tx) => {
          const inner = tx.transaction(async (savepoint) => {
            undone = await write(savepoint, cluster);
            throw new Error('undo');
          });
          await expect(inner).rejects.toThrow('undo');
          return write(tx, cluster);
        },
        { isolation: 'serializable' },
      );
      expect([await writerOf(kept, cluster.primary), await writerOf(undone, cluster.primary)]).toEqual([
        'primary',
        undefined,
      ]);
    });

    test("a session's settings follow it, and reach nobody else", async () => {
      const { db } = await setUp({ pool: { max: 1 } });
      const zones = async () =>
        Promise.all([1, 2, 3, 4].map(async () => (await db.query('SELECT @@time_zone AS zone')).rows[0].zone));
      await db.session(async () => {
        await db.query("SET time_zone = '+09:00'");
        expect(await zones()).toEqual(Array(4).fill('+09:00'));
      });
      expect(await zones()).toEqual(Array(4).fill('SYSTEM'));
    });

    test('a held connection is cleaned, and used again', async () => {
      const { db } = await setUp({ pool: { max: 1 } });
      const state = 'SELECT CONNECTION_ID() AS id, @@time_zone AS zone';
      const before = await db.withConnection(async (connection) => {
        const { rows } = await connection.query(state);
        await connection.query("SET time_zone = '+09:00'");
        return rows;
      });
      expect((await db.query(state, [], { use: 'primary' })).rows).toEqual(before);
    });

    test('a timeout and a stream that is left early stop their statements', async () => {
      const { cluster, db } = await setUp();
      const slow = 'INSERT INTO notes SELECT -id, SLEEP(60) FROM items WHERE id <= 5';
      expect((await failureOf(db.query(slow, [], { timeoutMs: 1000 }))).code).toBe('QUERY_TIMEOUT');
      for await (const row of db.stream('SELECT a.id FROM items a, items b, items c')) {
        expect(row).toHaveProperty('id');
        break;
      }
      const running = async () =>
        (await Promise.all(cluster.servers.map((server) => server.runningStatements()))).flat();
      await waitFor(async () => !(await running()).some((sql) => /SLEEP|items c/.test(sql)), PATIENT);
    });
  });

  describe('consistency', () => {
    test('own writes are read from the replica that has them, or else from the primary', async () => {
      const { cluster, db } = await setUp();
      await cluster.replicas[0].pauseReplay();
      await waitFor(async () => (await readOwnWrites(db, cluster)).includes('replica2'), PATIENT);
      await cluster.replicas[1].disconnectReplication();
      expect(await readOwnWrites(db, cluster, 5)).toEqual(['primary']);
    });

    test('a token crosses to another process and a new binary log', async () => {
      const { cluster, db } = await setUp();
      const other = await connect(cluster.config());
      await cluster.replicas[0].pauseReplay();
      await cluster.primary.admin('FLUSH BINARY LOGS');
      const [id, token] = await db.session(
        async (session) => [await write(db, cluster), await session.token()] as const,
      );
      await cluster.caughtUp();
      const read = () => other.query(`SELECT ${cluster.nodeSql} AS node FROM notes WHERE id = ${id}`);
      const isOnReplica = async () => {
        const { rows } = await other.session(read, { token });
        expect(rows).toHaveLength(1);
        return rows[0].node === 'replica2';
      };
      await waitFor(isOnReplica, PATIENT);
    });

    test('a replica past maxLagMs takes no reads until it has caught up', async () => {
      const { cluster, db } = await setUp({ pools: { read: { maxLagMs: 1000 } } });
      await cluster.replicas[0].pauseReplay();
      await write(db, cluster);
      await untilReadersAre(db, cluster, ['replica2']);
      expect(statusOf(db, 'replica1').state).toBe('lagging');
      await cluster.replicas[0].resumeReplay();
      await untilReadersAre(db, cluster, BOTH);
    });
  });

  describe('failover', () => {
    test('no read fails while one replica is killed and the other goes silent', async () => {
      const { cluster, db } = await setUp();
      const readers = startReaders(db, cluster, 4);
      await waitFor(readers.served('replica1'), PATIENT);
      await cluster.replicas[0].kill();
      await waitFor(readers.served('replica2'), PATIENT);
      cluster.replicas[1].hop.freeze();
      await waitFor(readers.served('primary'), PATIENT);
      await readers.stop();
      expect(readers.errors).toEqual([]);
      await cluster.heal();
      await untilReadersAre(db, cluster, BOTH);
    });

    test('the commit log settles a COMMIT whose answer was lost', async () => {
      const { cluster, db } = await setUp({ failover: { commitLog: true } });
      const { primary } = cluster;
      await db.setUpCommitLog();
      const outcomes: string[] = [];
      db.on('commit:settled', ({ outcome }) => outcomes.push(outcome));
      const id = nextId();
      const body = async (tx) => {
        await tx.query(`INSERT INTO notes VALUES (${id}, 'once')`);
        // This server gets the log's row and the COMMIT one after the other, and only the second answer may be lost.
        primary.hop.delay(700);
        return tx.attempt;
      };
      const attempts = db.transaction(body, { retry: true });
      await waitFor(() => writerOf(id, primary), PATIENT);
      primary.hop.socketThatSent('COMMIT').reset();
      primary.hop.heal();
      expect([await attempts, outcomes]).toEqual([1, ['committed']]);
    });

    test('writes follow a promotion and a switch back, and own writes are seen throughout', async () => {
      const { cluster, db } = await setUp();
      const [a, b] = cluster.servers;
      const [early, token] = await db.session(
        async (session) => [await write(db, cluster), await session.token()] as const,
      );
      await cluster.caughtUp();
      await failOver(cluster, a, b);
      expect(await writerOf(await write(db, cluster), b)).toBe(b.name);
      expect(
        (await db.session(() => db.query(`SELECT id FROM notes WHERE id = ${early}`), { token })).rows,
      ).toHaveLength(1);
      await waitFor(async () => (await readOwnWrites(db, cluster)).includes('replica2'), PATIENT);

      await a.follow(b);
      await untilReadersAre(db, cluster, ['primary', 'replica2']);
      await switchOver(cluster, b, a);
      expect(await writerOf(await write(db, cluster), a)).toBe(a.name);
      await cluster.replicas[1].pauseReplay();
      expect(await readOwnWrites(db, cluster)).not.toContain('replica2');
    });
  });

  test('doctor finds nothing wrong, and gives advice that this version understands', async () => {
    const { cluster } = fixture;
    const [stopped] = cluster.replicas;
    expect((await doctor(cluster.config())).found).toEqual([]);
    await cluster.primary.admin(`CREATE USER bare IDENTIFIED BY '${APP.password}'; GRANT SELECT ON app.* TO bare`);
    await cluster.caughtUp();
    const bare = await doctor(cluster.config({ user: 'bare' }));
    expect(bare.found).toContain('primary grant-missing');
    for (const remedy of new Set(bare.remedies)) await cluster.primary.admin(advised(remedy));
    await cluster.caughtUp();
    expect((await doctor(cluster.config({ user: 'bare' }))).found).toEqual([]);

    await stopped.pauseReplay();
    const { found, remedies } = await doctor(cluster.config());
    expect(found).toEqual(['replica1 replica-stopped']);
    expect(await stopped.admin(/SHOW \w+ STATUS/.exec(remedies[0])?.[0] ?? '')).toHaveLength(1);
    await stopped.admin(advised(remedies[0]));
    expect((await doctor(cluster.config())).found).toEqual([]);
  });
});
