import { describe, expect, it } from 'vitest';
import { ENGINES, waitFor } from '../../tools/servers/index.js';
import { failureOf, nextId, sqlFor, statusOf, whoAnswers } from '../support/traffic.js';
import { useCluster } from '../support/use-cluster.js';

describe.each(ENGINES)('transactions on %s', (engine) => {
  const fixture = useCluster(engine);
  const { connectionId, kill } = sqlFor(engine);
  const postgres = engine === 'postgres';
  const insert = (db, id) => db.query(`INSERT INTO notes VALUES (${id}, 'x')`);
  const stored = async (...ids) =>
    (await fixture.cluster.primary.admin(`SELECT id FROM notes WHERE id IN (${ids}) ORDER BY id`)).map(({ id }) => id);
  const idOf = async (db) => (await db.query(`SELECT ${connectionId} AS id`, [], { use: 'primary' })).rows[0].id;
  const single = () => fixture.open({ pool: { max: 1 } });
  const fail = () => Promise.reject(new Error('body'));

  it('commits, returns the result, and lets db.query join', async () => {
    const db = fixture.open();
    const [a, b] = [nextId(), nextId()];
    const result = await db.transaction(async (tx) => {
      await Promise.all([insert(tx, a), insert(db, b)]);
      expect(await stored(a, b)).toEqual([]);
      expect(await idOf(db)).toBe(await idOf(tx));
      return whoAnswers(db, fixture.cluster, { use: 'replica' });
    });
    expect(result).toBe('primary');
    expect(await stored(a, b)).toEqual([a, b]);
  });

  it('rolls back when the body throws, and reuses the connection', async () => {
    const db = single();
    const [id, before] = [nextId(), await idOf(db)];
    expect((await failureOf(db.transaction(() => insert(db, id).then(fail)))).message).toBe('body');
    expect(await idOf(db)).toBe(before);
    expect(await stored(id)).toEqual([]);
  });

  it('nests as savepoints, also side by side', async () => {
    const db = fixture.open();
    const [a, b, c, d, e] = [nextId(), nextId(), nextId(), nextId(), nextId()];
    await db.transaction(async (tx) => {
      await insert(tx, a);
      const outcomes = await Promise.allSettled([
        db.transaction(() => insert(tx, b).then(() => insert(db, a))),
        insert(db, c),
        tx.transaction(async () => {
          await insert(db, d);
          await failureOf(db.transaction(() => insert(db, e).then(fail)));
        }),
      ]);
      expect(outcomes.map(({ status }) => status)).toEqual(['rejected', 'fulfilled', 'fulfilled']);
    });
    expect(await stored(a, b, c, d, e)).toEqual([a, c, d]);
  });

  it('sets the isolation level for one transaction only', async () => {
    const db = single();
    const seesCommit = (options) =>
      db.transaction(async (tx) => {
        const id = nextId();
        await tx.query('SELECT count(*) FROM notes');
        await fixture.cluster.primary.admin(`INSERT INTO notes VALUES (${id}, 'x')`);
        return (await tx.query(`SELECT id FROM notes WHERE id = ${id}`)).rowCount === 1;
      }, options);
    expect(await seesCommit({ isolation: 'repeatable read' })).toBe(false);
    expect(await seesCommit({ isolation: 'READ COMMITTED' })).toBe(true);
    expect(await seesCommit({})).toBe(postgres);
    expect((await failureOf(seesCommit({ isolation: 'serializable; DROP TABLE notes' }))).code).toBe(
      'INVALID_ARGUMENT',
    );
  });

  it('runs a read-only transaction on one replica, where the server refuses writes', async () => {
    const db = fixture.open({ consistency: { mode: 'eventual' } });
    const who = (tx) => whoAnswers(tx, fixture.cluster);
    const [first, second] = await db.transaction(async (tx) => [await who(tx), await who(tx)], { readOnly: true });
    expect(first).toMatch(/^replica/);
    expect(second).toBe(first);
    const refused = await failureOf(db.transaction((tx) => insert(tx, nextId()), { readOnly: true }));
    expect(refused.code).toMatch(/25006|ER_CANT_EXECUTE_IN_READ_ONLY_TRANSACTION|ER_OPTION_PREVENTS_STATEMENT/);
    expect(await db.withPrimary(() => db.transaction(who, { readOnly: true }))).toBe('primary');
    expect(await db.transaction(who, { readOnly: true, isolation: 'serializable' })).toMatch(
      postgres ? 'primary' : /^replica/,
    );
  });

  it('runs nothing that a rolled-back transaction left behind', async () => {
    const db = fixture.open();
    const id = nextId();
    let proceed: () => void = () => {};
    const gate = new Promise<void>((resolve) => {
      proceed = resolve;
    });
    let straggler: Promise<unknown> = gate;
    await failureOf(
      db.transaction(() => {
        straggler = gate.then(() => insert(db, id));
        return fail();
      }),
    );
    proceed();
    expect((await failureOf(straggler)).code).toBe('TRANSACTION_LOST');
    const leaked = await db.transaction((tx) => tx);
    expect((await failureOf(insert(leaked, id))).code).toBe('CLOSED');
    expect(await stored(id)).toEqual([]);
  });

  it('refuses a COMMIT of its own inside transaction()', async () => {
    const db = fixture.open();
    const id = nextId();
    const error = await failureOf(db.transaction(() => insert(db, id).then(() => db.query('COMMIT'))));
    expect(error.code).toBe('INVALID_ARGUMENT');
    expect(await stored(id)).toEqual([]);
  });

  it.runIf(postgres)('does not report success when a swallowed error made COMMIT roll back', async () => {
    const db = single();
    const id = nextId();
    const error = await failureOf(db.transaction(() => insert(db, id).then(() => insert(db, id).catch(() => {}))));
    expect(error).toMatchObject({ code: 'TRANSACTION_LOST', cause: { code: '23505' } });
    expect((await insert(db, id)).rowCount).toBe(1);
  });

  it.runIf(postgres)('leaves a clean connection when COMMIT fails', async () => {
    const db = single();
    await db.query('CREATE TABLE deferred (n int UNIQUE DEFERRABLE INITIALLY DEFERRED)');
    expect((await failureOf(db.transaction((tx) => tx.query('INSERT INTO deferred VALUES (1), (1)')))).code).toBe(
      '23505',
    );
    const id = nextId();
    await insert(db, id);
    expect(await stored(id)).toEqual([id]);
  });

  it('runs no later statement after a deadlock, even if the error is swallowed', async () => {
    const db = fixture.open();
    const marks = [nextId(), nextId()];
    let locked = 0;
    const cross = (own, other) =>
      db.transaction(async (tx) => {
        await tx.query(`UPDATE items SET name = 'locked' WHERE id = ${own + 1}`);
        locked++;
        await waitFor(() => locked === 2);
        await tx.query(`UPDATE items SET name = 'locked' WHERE id = ${other + 1}`).catch(() => {});
        await insert(tx, marks[own]);
      });
    const outcomes = await Promise.allSettled([cross(0, 1), cross(1, 0)]);
    expect(outcomes.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected']);
    expect(await stored(...marks)).toEqual([marks[outcomes.findIndex(({ status }) => status === 'fulfilled')]]);
  });

  it("keeps the body's error when ROLLBACK fails too, and replaces the connection", async () => {
    const db = single();
    const [lost, kept] = [nextId(), nextId()];
    const body = async (tx) => {
      await insert(tx, lost);
      await fixture.cluster.primary.admin(kill(await idOf(tx)));
      return fail();
    };
    expect((await failureOf(db.transaction(body))).message).toBe('body');
    await insert(db, kept);
    expect(await stored(lost, kept)).toEqual([kept]);
  });

  it('begins again on a new connection when BEGIN meets a dead one', async () => {
    const { hop } = fixture.cluster.primary;
    const db = single();
    const [id, before] = [nextId(), await idOf(db)];
    hop.dropReplies();
    const committed = db.transaction((tx) => insert(tx, id));
    await waitFor(() => statusOf(db, 'primary').connections.busy === 1);
    await hop.cut();
    await hop.heal();
    await committed;
    expect(await stored(id)).toEqual([id]);
    expect(await idOf(db)).not.toBe(before);
  });

  const lock = postgres ? 'SELECT pg_try_advisory_lock(7)::int AS got' : "SELECT GET_LOCK('k', 0) AS got";

  it.each([
    'BEGIN',
    'COMMIT',
    lock,
    'CREATE TEMPORARY TABLE t (a int)',
    postgres ? 'LISTEN news' : 'LOCK TABLES notes WRITE',
    postgres ? 'SELECT lastval()' : 'SELECT LAST_INSERT_ID()',
  ])('answers %s with NEEDS_CONNECTION', async (sql) => {
    const error = await failureOf(fixture.open().query(sql));
    expect(error).toMatchObject({ code: 'NEEDS_CONNECTION', message: expect.stringContaining('db.withConnection()') });
  });

  it('refuses a lock in a transaction on a replica, where it would keep nobody out', async () => {
    const db = fixture.open();
    await db.connect();
    expect((await failureOf(db.transaction((tx) => tx.query(lock), { readOnly: true }))).code).toBe('NEEDS_CONNECTION');
  });

  it('holds one connection, and drops its locks, tables, settings and transaction afterwards', async () => {
    const db = single();
    const id = nextId();
    const zone = postgres ? "SELECT current_setting('TimeZone') AS zone" : 'SELECT @@time_zone AS zone';
    const usual = (await db.withPrimary(() => db.query(zone))).rows;
    const heldId = await db.withConnection(async (connection) => {
      expect((await connection.query(lock)).rows).toEqual([{ got: 1 }]);
      expect(await fixture.cluster.primary.admin(lock)).toEqual([{ got: 0 }]);
      await db.query('CREATE TEMPORARY TABLE scratch (a int)');
      await db.query(postgres ? "SET TIME ZONE 'Asia/Tokyo'" : "SET time_zone = '+09:00'");
      await db.transaction((tx) => tx.query('INSERT INTO scratch VALUES (1)'));
      expect((await db.query('SELECT a FROM scratch')).rows).toEqual([{ a: 1 }]);
      await db.query('BEGIN');
      await insert(db, id);
      return idOf(db);
    });
    expect(await fixture.cluster.primary.admin(lock)).toEqual([{ got: 1 }]);
    expect(await idOf(db)).toBe(heldId);
    expect((await db.withPrimary(() => db.query(zone))).rows).toEqual(usual);
    await failureOf(db.withPrimary(() => db.query('SELECT a FROM scratch')));
    await db.transaction(() => {});
    expect(await stored(id)).toEqual([]);
  });

  it('cleans up after a text whose own transaction failed half-way', async () => {
    const db = fixture.open({ pool: { max: 1 }, ...(postgres ? {} : { driverOptions: { multipleStatements: true } }) });
    const [lost, kept] = [nextId(), nextId()];
    await failureOf(db.query(`BEGIN; INSERT INTO notes VALUES (${lost}, 'x'); SELECT * FROM missing; COMMIT`));
    await insert(db, kept);
    expect(await stored(lost, kept)).toEqual([kept]);
  });

  it.runIf(!postgres)('refuses a procedure that leaves its transaction open', async () => {
    const db = single();
    const id = nextId();
    await db.query(`CREATE PROCEDURE half() BEGIN START TRANSACTION; INSERT INTO notes VALUES (${id}, 'x'); END`);
    expect((await failureOf(db.query('CALL half()'))).code).toBe('NEEDS_CONNECTION');
    await db.transaction(() => {});
    expect(await stored(id)).toEqual([]);
  });
});
