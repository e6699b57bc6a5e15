import { describe, expect, it } from 'vitest';
import { ENGINES, waitFor } from '../../tools/servers/index.js';
import { failureOf, nextId, shares, sqlFor, whoAnswers } from '../support/traffic.js';
import { useCluster } from '../support/use-cluster.js';

describe.each(ENGINES)('sessions on %s', (engine) => {
  const fixture = useCluster(engine);
  const { p } = sqlFor(engine);
  const postgres = engine === 'postgres';
  const open = async (options = {}) => {
    const db = fixture.open(options);
    await db.connect();
    return db;
  };
  const write = (db) => db.query(`INSERT INTO notes VALUES (${nextId()}, 'x')`);
  const who = (db, options?) => whoAnswers(db, fixture.cluster, options);
  const replica = expect.stringMatching(/^replica/);
  const untilReplica = (read) => waitFor(async () => (await read()) !== 'primary');

  it('sticky: stays on the primary for the whole session, and for stickyMs from its end', async () => {
    const db = await open({ consistency: { mode: 'sticky', stickyMs: 1000 } });
    let outsideReturned = () => {};
    const outsideWindow = new Promise<void>((resolve) => {
      outsideReturned = resolve;
    });
    const session = db.session(
      async (own) => {
        expect(await who(db)).toEqual(replica);
        await write(db);
        await outsideWindow;
        expect(await who(db)).toBe('primary');
        return own.token();
      },
      { id: 'ann' },
    );
    await waitFor(() => db.status().nodes[0].queries > 0);
    await write(db);
    expect(await who(db)).toBe('primary');
    await untilReplica(() => who(db));
    outsideReturned();
    const token = await session;
    const later = [{ token }, { id: 'ann' }].map((options) => () => db.session(() => who(db), options));
    expect(await Promise.all(later.map((read) => read()))).toEqual(['primary', 'primary']);
    for (const read of later) await untilReplica(read);
  });

  it.each(['causal', 'sticky'])('%s: sticks on request, persists only if asked, and releases', async (mode) => {
    const db = await open({ consistency: { mode, stickyMs: 1000 } });
    const stick = (options) =>
      db.session(async (session) => {
        session.stickToPrimary(options);
        expect(await who(db)).toBe('primary');
        return session.token();
      });
    const after = (token) => db.session(() => who(db), { token });
    expect(await after(await stick({}))).toEqual(replica);
    const token = await stick({ persist: true });
    expect(await after(token)).toBe('primary');
    await untilReplica(() => after(token));

    await Promise.all(fixture.cluster.replicas.map((each) => each.pauseReplay()));
    await db.session(async (session) => {
      session.stickToPrimary();
      await write(db);
      session.release();
      expect(await who(db)).toEqual(replica);
    });
  });

  it('pins a replica, moves on request, and replaces one that fails', async () => {
    const { cluster } = fixture;
    const db = await open({ routing: { pinReplica: true } });
    await db.session(async (session) => {
      const first = await who(db);
      expect(await shares(db, cluster, 5)).toEqual({ [first]: 5 });
      session.nextReplica();
      const second = await who(db);
      expect([second === first, await shares(db, cluster, 5)]).toEqual([false, { [second]: 5 }]);
      await cluster.replicas.find(({ name }) => name === second)?.hop.cut();
      expect(await shares(db, cluster, 5)).toEqual({ [first]: 5 });
    });
  });

  const setZone = (hours) => (postgres ? `SET TIME ZONE 'Etc/GMT-${hours}'` : `SET time_zone = '+0${hours}:00'`);
  const zoneOf = async (db, options?) => {
    const { rows } = await db.query(
      `SELECT ${postgres ? "current_setting('TimeZone')" : '@@time_zone'} AS zone`,
      [],
      options,
    );
    return Number(/[-+]0?(\d)/.exec(rows[0].zone)?.[1] ?? 0);
  };

  it('holds a SET on every connection of its session, and on nobody else’s', async () => {
    const onConnect = (connection) => connection.query(setZone(1));
    const db = await open({ pool: { max: 1 }, onConnect });
    const everywhere = async () => [
      await zoneOf(db),
      await zoneOf(db),
      await zoneOf(db, { use: 'primary' }),
      await db.transaction(zoneOf),
    ];
    const inZone = (hours) =>
      db.session(() =>
        db
          .query(setZone(9))
          .then(() => db.query(setZone(hours)))
          .then(everywhere),
      );
    const zones = await Promise.all([inZone(3), inZone(5), db.session(everywhere), everywhere()]);
    expect(zones).toEqual([3, 5, 1, 1].map((hours) => Array(4).fill(hours)));
    expect(await everywhere()).toEqual(Array(4).fill(1));
  });

  it('refuses a SET outside a session, and does not keep one that failed', async () => {
    const db = await open();
    expect(await failureOf(db.query(setZone(3)))).toMatchObject({
      code: 'NEEDS_CONNECTION',
      message: expect.stringContaining('onConnect'),
    });
    await db.session(async () => {
      await failureOf(db.query('SET no_such_setting = 1'));
      expect([await zoneOf(db), await zoneOf(db)]).toEqual([0, 0]);
    });
  });

  it('keeps a SET made in a transaction exactly when the server does', async () => {
    const db = await open({ pool: { max: 1 } });
    const failing = (sql) => failureOf(db.transaction(() => db.query(sql).then(() => Promise.reject(new Error('no')))));
    await db.session(async () => {
      await db.transaction(async () => {
        await db.query(setZone(2));
        await failing(setZone(3));
      });
      expect(await zoneOf(db)).toBe(postgres ? 2 : 3);
      await failing(setZone(4));
      expect(await zoneOf(db)).toBe(postgres ? 2 : 4);
    });
    expect(await zoneOf(db, { use: 'primary' })).toBe(0);
  });

  it('holds a role and a schema, and takes them back', async () => {
    const { cluster } = fixture;
    await cluster.primary.admin(
      postgres
        ? 'CREATE ROLE tenant; GRANT tenant TO app; CREATE SCHEMA other AUTHORIZATION tenant; CREATE TABLE other.items AS SELECT -1 AS id; GRANT SELECT ON other.items TO tenant'
        : "CREATE ROLE tenant; CREATE DATABASE app_other; CREATE TABLE app_other.items AS SELECT -1 AS id; SELECT concat('GRANT tenant TO app@', quote(host)) INTO @grant FROM mysql.user WHERE user = 'app' ORDER BY host LIMIT 1; EXECUTE IMMEDIATE @grant",
    );
    await cluster.caughtUp();
    const db = await open({ pool: { max: 1 }, pools: { read: { algorithm: 'priority' } } });
    const sql = `SELECT min(id) AS id, ${postgres ? "nullif(current_user, 'app')" : 'CURRENT_ROLE()'} AS role FROM items`;
    const readMany = async (use) => {
      const seen = new Set<string>();
      // Often enough to be prepared.
      for (let count = 0; count < 8; count++) seen.add(JSON.stringify((await db.query(sql, [], { use })).rows));
      return [...seen].flatMap((rows) => JSON.parse(rows));
    };
    for (const use of ['replica', 'primary']) {
      expect(await readMany(use)).toEqual([{ id: 1, role: null }]);
      await db.session(async () => {
        await db.query('SET ROLE tenant');
        await (postgres
          ? db.query("SELECT set_config('search_path', $1, false)", ['other'])
          : db.query('USE app_other'));
        expect(await readMany(use)).toEqual([{ id: -1, role: 'tenant' }]);
      });
      expect(await readMany(use)).toEqual([{ id: 1, role: null }]);
    }
  });

  it("keeps a replica's connections read-only whatever a session sets", async () => {
    const db = await open({ pools: { read: { algorithm: 'priority' } } });
    const guard = postgres
      ? "SELECT (current_setting('default_transaction_read_only') = 'on')::int AS guarded"
      : 'SELECT @@tx_read_only AS guarded';
    await db.session(async () => {
      await db.query(postgres ? 'SET default_transaction_read_only = off' : 'SET SESSION TRANSACTION READ WRITE');
      expect(await Promise.all([db.query(guard), db.query(guard)])).toMatchObject(
        Array(2).fill({ node: 'replica1', rows: [{ guarded: 1 }] }),
      );
    });
  });

  it('answers identical reads once, until the session writes', async () => {
    const db = await open();
    let asked = 0;
    db.on('query', () => asked++);
    const item = (id) => db.query(`SELECT name FROM items WHERE id = ${p(1)}`, [id]);
    const costOf = async (work) => {
      const before = asked;
      await work();
      return asked - before;
    };
    expect(await db.session(() => costOf(() => item(1).then(() => item(1))))).toBe(2);
    await db.session(
      async () => {
        expect(await costOf(() => Promise.all([item(1), item(1), item(2)]))).toBe(2);
        (await item(1)).rows[0].name = 'spoiled';
        expect((await item(1)).rows).toEqual([{ name: 'item 1' }]);
        expect(await costOf(() => item(2))).toBe(0);
        for (const sql of ['SELECT now()', 'SELECT id FROM items WHERE id = 1 FOR UPDATE']) {
          expect(await costOf(() => db.query(sql).then(() => db.query(sql)))).toBe(2);
        }
        await db.transaction(async () => {
          await db.query("UPDATE items SET name = 'new' WHERE id = 2");
          expect((await item(2)).rows).toEqual([{ name: 'new' }]);
        });
        expect((await item(2)).rows).toEqual([{ name: 'new' }]);
        expect(await costOf(() => item(1))).toBe(1);

        for (let id = 3; id <= 400; id++) await item(id);
        expect(await costOf(() => item(400))).toBe(1);
      },
      { cache: true },
    );
  });
});
