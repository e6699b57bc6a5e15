import { once } from 'node:events';
import DataLoader from 'dataloader';
import pg from 'pg';
import Cursor from 'pg-cursor';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { RoundTripCounter } from '../../../tools/bench/round-trips.js';
import { ENGINES, waitFor } from '../../../tools/servers/index.js';
import { failureOf, nextId, sqlFor } from '../../support/traffic.js';
import { useCluster } from '../../support/use-cluster.js';
import { calledBack } from './differential.js';
import { collect, endPool, leasedConnections, STAND_INS } from './drivers.js';

describe.each(ENGINES)('virtual clients on %s', (engine) => {
  const fixture = useCluster(engine);
  const postgres = engine === 'postgres';
  const { p, sleep, series, connectionId, kill } = sqlFor(engine);
  const setZone = postgres ? "SET TIME ZONE 'Asia/Tokyo'" : "SET time_zone = '+09:00'";
  const zoneSql = postgres ? "current_setting('timezone')" : '@@time_zone';
  const tokyo = postgres ? 'Asia/Tokyo' : '+09:00';
  const lock = postgres ? 'pg_try_advisory_lock(7)::int' : "GET_LOCK('seven', 0)";
  const unlock = postgres ? 'pg_advisory_unlock(7)::int' : "RELEASE_LOCK('seven')";
  const cancelSql = postgres ? 'SELECT pg_cancel_backend($1);' : 'KILL QUERY ?';
  const cancelCode = postgres ? '57014' : 'ER_QUERY_INTERRUPTED';

  const wrap = (raw) => {
    const query = (...args) =>
      postgres
        ? raw.query(...args).then(({ rows }) => rows)
        : raw
            .promise()
            .query(...args)
            .then(([rows]) => rows);
    const value = async (expression) => (await query(`SELECT ${expression} AS value`))[0].value;
    return { raw, query, value, node: () => value(fixture.cluster.nodeSql), id: () => raw.processID ?? raw.threadId };
  };
  const start = async (dbOptions?, options?) => {
    const db = fixture.open(dbOptions);
    await db.connect();
    const pool = STAND_INS[engine].createPool(db, options);
    const lease = async () =>
      wrap((await calledBack((done) => (postgres ? pool.connect(done) : pool.getConnection(done))))[1]);
    return { db, pool: wrap(pool), lease, client: await lease() };
  };
  const insert = (client, id) => client.query(`INSERT INTO notes VALUES (${id}, 'x')`);
  const stored = async (id) => (await fixture.cluster.primary.admin(`SELECT * FROM notes WHERE id = ${id}`)).length > 0;
  const isRunning = async (text) =>
    (await Promise.all(fixture.cluster.servers.map((server) => server.runningStatements()))).join().includes(text);
  /** Returns once the first row has been read, with a function that reads the rest. */
  const openStream = async ({ raw }, sql) => {
    if (postgres) {
      const cursor = raw.query(new Cursor(sql));
      await cursor.read(1);
      return async () => {
        while ((await cursor.read(1000)).length > 0);
      };
    }
    const stream = raw.query(sql).stream();
    await once(stream, 'readable');
    return () => collect(stream);
  };

  it("replays a client's SET on each node, for it alone and without holding a connection", async () => {
    const { db, client, lease } = await start({ pool: { max: 1 } });
    const other = await lease();
    await client.query(setZone);
    expect(leasedConnections(db)).toBe(0);
    const nodes = new Set();
    await waitFor(async () => {
      const [{ zone, node }] = await client.query(`SELECT ${zoneSql} AS zone, ${fixture.cluster.nodeSql} AS node`);
      expect(zone).toBe(tokyo);
      for (let round = 0; round < 2; round++) expect(await other.value(zoneSql)).not.toBe(tokyo);
      return nodes.add(node).size === 2;
    });
    await client.query('BEGIN');
    expect([await client.node(), await client.value(zoneSql)]).toEqual(['primary', tokyo]);
    await client.query('COMMIT');
  });

  it.each([undefined, false])(
    'with resetOnRelease %s, decides whether a SET outlasts its lease',
    async (resetOnRelease) => {
      const { client, lease } = await start({}, { resetOnRelease });
      await client.query(setZone);
      client.raw.release();
      expect((await (await lease()).value(zoneSql)) === tokyo).toBe(resetOnRelease === false);
    },
  );

  it("gives pool.query's SET to the session, and refuses it outside one", async () => {
    const { db, pool } = await start();
    expect((await failureOf(pool.query(setZone))).code).toBe('NEEDS_CONNECTION');
    expect(await db.session(() => pool.query(setZone).then(() => pool.value(zoneSql)))).toBe(tokyo);
    expect(await pool.value(zoneSql)).not.toBe(tokyo);
  });

  it("keeps what the pool's own connect hook has set", async () => {
    const pool = STAND_INS[engine].createPool(fixture.open());
    pool.on(postgres ? 'connect' : 'connection', (client) => client.query(setZone, () => {}));
    for (let round = 0; round < 3; round++) expect(await wrap(pool).value(zoneSql)).toBe(tokyo);
  });

  it('keeps what a routine sets for its client, from the first statement on, and from no other', async () => {
    // MariaDB shows a routine's body only to its definer.
    await fixture
      .open()
      .query(
        postgres
          ? `CREATE FUNCTION go_east() RETURNS void LANGUAGE plpgsql AS $$ BEGIN ${setZone}; END $$`
          : `CREATE PROCEDURE go_east() ${setZone}`,
      );
    await fixture.cluster.caughtUp();
    const db = fixture.open();
    const { createDriver, createPool } = STAND_INS[engine];
    const driver = createDriver(db);
    const open = () => wrap(postgres ? new driver.Client() : driver.createConnection({}));
    const block = (body) => (postgres ? `DO $$ BEGIN ${body}; END $$` : `BEGIN NOT ATOMIC ${body}; END`);
    for (const sql of [postgres ? 'SELECT go_east()' : 'CALL go_east()', block(setZone)]) {
      const client = open();
      await client.query(sql);
      expect([await client.value(zoneSql), (await open().value(zoneSql)) === tokyo]).toEqual([tokyo, false]);
      await calledBack((done) => client.raw.end(done));
    }
    await open().query(block("UPDATE notes SET body = 'x' WHERE id < 0"));
    await waitFor(() => leasedConnections(db) === 0);
    const pool = wrap(createPool(db, { driverOptions: postgres ? {} : { multipleStatements: true } }));
    await pool.query(`${setZone}; SELECT 1`);
    expect(await pool.value(zoneSql)).not.toBe(tokyo);
  });

  it('does not report success for a write or COMMIT that times out waiting for a synchronous standby', async () => {
    const { client, pool, lease } = await start();
    const [evented, inTransaction] = [await lease(), await lease()];
    const timed = (sql) => (postgres ? { text: sql, query_timeout: 2000 } : { sql, timeout: 2000 });
    const write = () => `INSERT INTO notes VALUES (${nextId()}, 'x')`;
    await inTransaction.query('BEGIN');
    await inTransaction.query(write());
    await Promise.all([client, pool, evented].map((each) => insert(each, nextId())));
    await fixture.cluster.setSynchronous();
    await Promise.all(fixture.cluster.replicas.map((replica) => replica.disconnectReplication()));
    const query = postgres ? Object.assign(new pg.Query(write()), { query_timeout: 2000 }) : timed(write());
    const writes = [
      client.query(timed(write())),
      pool.query(timed(write())),
      inTransaction.query(timed('COMMIT')),
      once(evented.raw.query(query), 'end'),
    ];
    expect((await Promise.all(writes.map(failureOf))).map(({ code }) => code)).toEqual(
      Array(4).fill('OUTCOME_UNKNOWN'),
    );
  });

  it('holds a connection from BEGIN to the end, and while it has a lock', async () => {
    const { db, client } = await start();
    const held = [];
    const steps = ['BEGIN', 'SAVEPOINT s', 'ROLLBACK TO SAVEPOINT s', 'COMMIT', `SELECT ${lock}`, 'BEGIN', 'COMMIT'];
    for (const sql of [...steps, `SELECT ${unlock}`]) {
      await client.query(sql);
      held.push(leasedConnections(db));
    }
    expect(held).toEqual([1, 1, 1, 0, 1, 1, 1, 0]);
  });

  it('refuses, on the pool itself, what needs a connection to stay', async () => {
    const { pool } = await start();
    for (const sql of ['BEGIN', `SELECT ${lock}`, 'CREATE TEMPORARY TABLE scratch (n int)'])
      expect((await failureOf(pool.query(sql))).code).toBe('NEEDS_CONNECTION');
  });

  it('refuses a lock or READ WRITE in a read-only transaction on a replica', async () => {
    const { client } = await start();
    await client.query('START TRANSACTION READ ONLY');
    expect(await client.node()).toMatch(/^replica/);
    for (const sql of [`SELECT ${lock}`, 'START TRANSACTION READ WRITE'])
      expect((await failureOf(client.query(sql))).message).toMatch(/needs the primary/);
    await client.query('ROLLBACK');
  });

  it("answers for the last generated id in its transaction, and never with another caller's", async () => {
    const { client, lease } = await start({ pool: { max: 1 } });
    await client.query('CREATE TABLE counted (id serial PRIMARY KEY, n int)');
    const last = postgres ? "currval('counted_id_seq')" : 'LAST_INSERT_ID()';
    const add = (who) => who.query('INSERT INTO counted (n) VALUES (1)');
    const refused = async () => expect((await failureOf(client.value(last))).code).toBe('NEEDS_CONNECTION');
    await add(client);
    await add(await lease());
    await refused();
    await client.query('BEGIN');
    await refused();
    await client.query('UPDATE counted SET n = 2');
    await refused();
    await add(client);
    expect(Number(await client.value(last))).toBe(3);
    await client.query('COMMIT');
  });

  it('harms no later caller when it is released in a transaction, with a lock', async () => {
    const { client, lease } = await start({ pool: { max: 1 } });
    const [lost, kept] = [nextId(), nextId()];
    await client.query('BEGIN');
    await client.value(lock);
    void insert(client, lost);
    client.raw.release();
    const next = await lease();
    await insert(next, kept);
    expect([await stored(lost), await stored(kept)]).toEqual([false, true]);
    expect((await fixture.cluster.primary.admin(`SELECT ${lock} AS taken`))[0].taken).toBe(1);
    expect((await failureOf(client.query('COMMIT'))).code).toBe('CLOSED');
  });

  it('lets a statement finish after its release, without keeping the next caller waiting', async () => {
    const { client, lease } = await start();
    const order = [];
    const slow = client.query(`SELECT ${sleep(1)}`).then(() => order.push('slow'));
    client.raw.release();
    order.push(await (await lease()).value(1));
    await slow;
    expect(order).toEqual([1, 'slow']);
  });

  it('frees the connection of a stream that was left open, and tells one who reads on', async () => {
    const { db, client, pool } = await start({ pool: { max: 1 } }, { use: 'primary' });
    const readRest = await openStream(client, series(2_000_000));
    client.raw.release();
    expect(await pool.value(1)).toBe(1);
    expect((await failureOf(readRest())).message).toMatch(/released or closed while/);
    expect(leasedConnections(db)).toBe(0);
  });

  it('fails a stream whose replica is lost, and goes on', async () => {
    const { db, client } = await start();
    const readRest = await openStream(client, series(5_000_000));
    const { name } = db.status().nodes.find(({ connections }) => connections.total > connections.idle);
    fixture.cluster.replicas.find((replica) => replica.name === name).hop.cut();
    await failureOf(readRest());
    expect(await client.node()).not.toBe(name);
  });

  if (!postgres) {
    it('keeps a SET TRANSACTION that met no transaction from the next caller', async () => {
      const { client, pool } = await start({ pool: { max: 1 } }, { use: 'primary' });
      await client.query('SET TRANSACTION READ ONLY');
      client.raw.release();
      const other = await pool.raw.promise().getConnection();
      await other.beginTransaction();
      expect((await insert(other, nextId()))[0].affectedRows).toBe(1);
      await other.commit();
    });
  }

  it('never goes on outside a transaction whose connection was lost', async () => {
    const { db, client, lease } = await start();
    const id = nextId();
    await client.query('BEGIN');
    const told = once(client.raw, 'error');
    await fixture.cluster.primary.admin(kill(await client.value(connectionId)));
    expect((await told)[0].code).toBe('TRANSACTION_LOST');
    expect(leasedConnections(db)).toBe(0);
    for (const attempt of [insert(client, id), client.query('COMMIT')].map(failureOf))
      expect((await attempt).code).toBe('TRANSACTION_LOST');
    expect(await stored(id)).toBe(false);
    client.raw.release();
    expect(await (await lease()).value(1)).toBe(1);
  });

  it('sends BEGIN with the first read, and nothing for an empty transaction', async () => {
    const counter = new RoundTripCounter();
    onTestFinished(() => counter.close());
    const { client } = await start(await counter.relayAll(fixture.cluster.config()));
    const transaction = (...statements) =>
      counter.count(async () => {
        for (const sql of statements) await client.query(sql);
      });
    const [read, write] = ['SELECT name FROM items WHERE id = 1', 'UPDATE items SET name = name WHERE id = 1'];
    expect(await transaction('START TRANSACTION READ ONLY', read, 'COMMIT')).toBe(1);
    expect(await transaction('BEGIN', read, write, 'COMMIT')).toBe(3);
    expect(await transaction('BEGIN', 'COMMIT')).toBe(0);
  });

  it('begins on another connection if its own dies before the first statement, and watches that one', async () => {
    const { db, client } = await start({ pool: { max: 1 } });
    const id = nextId();
    const first = (await db.query(`SELECT ${connectionId} AS id`, [], { use: 'primary' })).rows[0].id;
    await client.query('BEGIN');
    await fixture.cluster.primary.admin(kill(first));
    await insert(client, id);
    const told = once(client.raw, 'error');
    await fixture.cluster.primary.admin(kill(await client.value(connectionId)));
    expect((await told)[0].code).toBe('TRANSACTION_LOST');
    expect(await stored(id)).toBe(false);
  });

  it('runs nothing behind a BEGIN or SET that got no connection', async () => {
    const { client, lease, pool } = await start({ pool: { max: 1, acquireTimeoutMs: 1500 } }, { use: 'primary' });
    const [id, other] = [nextId(), await lease()];
    await other.query('BEGIN');
    pool.raw.on(postgres ? 'connect' : 'connection', (fresh) => fresh.query(setZone));
    const failures = await Promise.all([client.query('BEGIN'), insert(client, id), insert(pool, id)].map(failureOf));
    await other.query('COMMIT');
    expect(failures[0].code).toBe('POOL_TIMEOUT');
    expect(failures[1]).toBe(failures[0]);
    expect(failures[2]).toMatchObject({ code: 'POOL_TIMEOUT' });
    expect(await stored(id)).toBe(false);
    expect(await pool.value(zoneSql)).toBe(tokyo);
  });

  it("cancels by a client's id its own statement, and none of a later lease", async () => {
    const { client, pool, lease } = await start();
    const id = client.id();
    const slow = failureOf(client.query(`SELECT ${sleep(41)}`));
    const queued = client.value(1);
    await waitFor(() => isRunning('(41)'));
    await pool.query(cancelSql, [id]);
    expect([(await slow).code, await queued]).toEqual([cancelCode, 1]);
    await waitFor(async () => !(await isRunning('(41)')));
    client.raw.release();
    const next = await lease();
    expect(next.raw).toBe(client.raw);
    const [slept] = await Promise.all([next.value(sleep(0.3)), pool.query(cancelSql, [id])]);
    expect(slept).toBe(postgres ? '' : 0);
  });

  it('ends a client that is killed by its id, and rolls back', async () => {
    const { db, client, pool } = await start();
    const id = nextId();
    await client.query('BEGIN');
    await insert(client, id);
    await pool.query(kill(client.id()));
    await failureOf(client.query('COMMIT'));
    await waitFor(() => leasedConnections(db) === 0);
    expect(await stored(id)).toBe(false);
  });

  it("keeps a client that has asked for the server's id where a cancel by that id arrives", async () => {
    const { client, pool } = await start();
    const id = await client.value(connectionId);
    const slow = failureOf(client.query(`SELECT ${sleep(42)} FROM items`));
    await waitFor(() => isRunning('(42)'));
    await pool.query(cancelSql, [id]);
    expect((await slow).code).toBe(cancelCode);
    client.raw.release();
  });

  it("stops a statement on its server at the driver's timeout", async () => {
    const { client } = await start();
    const sql = `SELECT ${sleep(43)}`;
    const error = await failureOf(client.query(postgres ? { text: sql, query_timeout: 300 } : { sql, timeout: 300 }));
    expect(error.code).toBe('QUERY_TIMEOUT');
    await waitFor(async () => !(await isRunning('(43)')));
    expect(await client.value(1)).toBe(1);
  });

  it('runs callbacks, events and queued statements in the scope of their own caller', async () => {
    const { db, client, pool } = await start();
    const askFrom = (listen) => new Promise((resolve) => listen(() => resolve(pool.node())));
    const onRow = (then) =>
      postgres
        ? client.raw.query(new Cursor('SELECT 1')).read(5, then)
        : client.raw.query('SELECT 1').on('result', then);
    const answers = await Promise.all([
      client.node(),
      db.withPrimary(() => client.node()),
      db.withPrimary(() => askFrom((then) => client.raw.query('SELECT 1', then))),
      askFrom((then) => client.raw.query('SELECT 1', then)),
      db.withPrimary(() => askFrom(onRow)),
    ]);
    expect(answers.map((node) => node === 'primary')).toEqual([false, true, true, false, true]);
  });

  it('sends the values as they were at the call', async () => {
    const { client } = await start();
    const values = ['first'];
    const answer = client.query(`SELECT ${p(1)} AS value`, values);
    values[0] = 'second';
    expect(await answer).toEqual([{ value: 'first' }]);
  });

  it('joins db.transaction with its settings, or says why it cannot', async () => {
    const { db, client } = await start();
    const driverOptions = postgres ? { application_name: 'other' } : { timezone: 'Z' };
    const different = wrap(STAND_INS[engine].createPool(db, { driverOptions }));
    const id = nextId();
    await client.query(setZone);
    const undone = db.transaction(async () => {
      await insert(client, id);
      expect((await db.query(`SELECT * FROM notes WHERE id = ${id}`)).rowCount).toBe(1);
      expect(await client.value(zoneSql)).toBe(tokyo);
      expect((await failureOf(client.query('BEGIN'))).code).toBe('INVALID_ARGUMENT');
      expect((await failureOf(different.value(1))).message).toContain(Object.keys(driverOptions)[0]);
      throw new Error('body');
    });
    expect((await failureOf(undone)).message).toBe('body');
    expect(await stored(id)).toBe(false);
  });

  it("shares the database's connections where its options agree with theirs", async () => {
    const driverOptions = postgres ? { application_name: 'shop' } : { timezone: 'Z' };
    const { db, client } = await start({ driverOptions }, { driverOptions: { ...driverOptions, compress: false } });
    expect(await db.transaction(() => client.node())).toBe('primary');
  });

  it.each([false, true])('with closeDatabase %s, decides whether end closes the database', async (closeDatabase) => {
    const { db, client, pool } = await start({}, { closeDatabase });
    client.raw.release();
    await endPool(pool.raw);
    const outcome = await db.query('SELECT 1').catch(({ code }) => code);
    expect(outcome === 'CLOSED').toBe(closeDatabase);
  });

  it('refuses another database, and warns once of another user or server', () => {
    const { createPool, createDriver } = STAND_INS[engine];
    const db = fixture.open();
    const driver = createDriver(db);
    const connect = (config) => (postgres ? new driver.Client(config) : driver.createConnection(config));
    const { url } = fixture.cluster.primary;
    const other = url.replace(/app$/, 'app_test');
    for (const config of [{ database: 'app_test' }, postgres ? { connectionString: other } : { uri: other }]) {
      expect(() => createPool(db, { driverOptions: config })).toThrow('"app_test"');
      expect(() => (postgres ? new driver.Pool(config) : driver.createPool(config))).toThrow('"app_test"');
      expect(() => connect(config)).toThrow('"app_test"');
    }
    expect(() => connect(other)).toThrow('"app_test"');

    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => warn.mockRestore());
    for (const same of [url, url.replace(/app$/, '%61pp'), { host: 'localhost', database: '' }, {}]) connect(same);
    expect(warn).not.toHaveBeenCalled();
    for (const differing of [{ user: 'reader' }, { user: 'reader' }, { host: 'staging.invalid' }]) connect(differing);
    expect(warn.mock.calls.map(([message]) => message)).toEqual([
      expect.stringContaining('the user "reader"'),
      expect.stringContaining('the server staging.invalid'),
    ]);
  });

  it('sends a SET that its clients have in common once, and one that failed each time', async () => {
    const { db, client, lease } = await start();
    const sent = [];
    db.on('query', ({ sql }) => sent.push(sql));
    const [second, third] = [await lease(), await lease()];
    const answers = [await client.query(setZone), await second.query(setZone)];
    expect(answers[1]).toStrictEqual(answers[0]);
    expect(answers[1]).not.toBe(answers[0]);
    expect(sent).toEqual([setZone]);
    expect([await second.value(zoneSql), (await third.value(zoneSql)) === tokyo]).toEqual([tokyo, false]);
    const wrong = setZone.replace(/'.*'/, "'Nowhere'");
    for (const each of [client, second]) expect((await failureOf(each.query(wrong))).message).toContain('Nowhere');
    expect(await second.value(zoneSql)).toBe(tokyo);
  });

  it("names the caller's line in the stack of an error", async () => {
    const { client, pool } = await start();
    const sql = `SELECT ${sleep(44)}`;
    const late = postgres ? { text: sql, query_timeout: 50 } : { sql, timeout: 50 };
    async function theCaller(who, query) {
      await who.query(query);
    }
    const check = async (who, query) => expect((await failureOf(theCaller(who, query))).stack).toContain('theCaller');
    const direct = ({ raw }) => (postgres ? raw : raw.promise());
    for (const who of [pool, client].map(direct)) for (const query of ['SELECT nothing', late]) await check(who, query);
    await client.query('BEGIN');
    await check(direct(client), 'SELECT nothing');
    await client.query('ROLLBACK');
  });

  it("runs a shared DataLoader's batch in its first caller's scope, and a session's own loader in that session", async () => {
    const { db, pool } = await start();
    const newLoader = () => new DataLoader(async (keys) => Array(keys.length).fill((await pool.node()) === 'primary'));
    const ask = (first, second) => Promise.all([db.session(() => first.load(1)), db.withPrimary(() => second.load(2))]);
    await waitFor(async () => (await pool.node()) !== 'primary');
    const shared = newLoader();
    expect(await ask(shared, shared)).toEqual([false, false]);
    expect(await ask(newLoader(), newLoader())).toEqual([false, true]);
  });

  if (postgres) {
    it('finds the row that a notification speaks of, in a session too', async () => {
      const { db, client, pool } = await start();
      await client.query('LISTEN new_note');
      await waitFor(async () => (await pool.node()) !== 'primary');
      await Promise.all(fixture.cluster.replicas.map((replica) => replica.pauseReplay()));
      const find = async ({ payload }) => (await pool.query('SELECT * FROM notes WHERE id = $1', [payload])).length;
      const onNext = (handle) =>
        new Promise((resolve) => client.raw.once('notification', (note) => resolve(handle(note))));
      const found = [
        onNext(find),
        onNext((note) => db.session(() => find(note))),
        db.session(async () => find((await once(client.raw, 'notification'))[0])),
      ];
      const id = nextId();
      await fixture.cluster.primary.admin(`INSERT INTO notes VALUES (${id}, 'x'); NOTIFY new_note, '${id}'`);
      expect(await Promise.all(found)).toEqual([1, 1, 1]);
      client.raw.release();
    });

    it('frees the connection of a cursor that is released while the server looks for its rows', async () => {
      const { db, client } = await start();
      const reading = failureOf(client.raw.query(new Cursor(`SELECT ${sleep(145)}`)).read(1));
      await waitFor(() => isRunning('(145)'));
      client.raw.release();
      expect((await reading).code).toBe('CLOSED');
      await waitFor(async () => leasedConnections(db) === 0 && !(await isRunning('(145)')));
    });
  } else {
    it("shows a write to a read that its 'result' listener makes", async () => {
      const { pool } = await start();
      await waitFor(async () => (await pool.node()) !== 'primary');
      await Promise.all(fixture.cluster.replicas.map((replica) => replica.pauseReplay()));
      const id = nextId();
      const found = await new Promise((resolve) =>
        pool.raw
          .query(`INSERT INTO notes VALUES (${id}, 'x')`)
          .on('result', () => resolve(pool.query(`SELECT id FROM notes WHERE id = ${id}`))),
      );
      expect(found).toEqual([{ id }]);
    });

    it('escapes an object for the sql_mode of the connection that it is sent on', async () => {
      const { client } = await start();
      const text = "it's \\' -- ";
      const value = new (class {
        toString = () => text;
      })();
      await client.query("SET sql_mode = 'NO_BACKSLASH_ESCAPES'");
      expect(await client.query('SELECT ? AS value', [value])).toEqual([{ value: text }]);
    });
  }

  it('frees the connection of a stream that nobody reads, at its timeout', async () => {
    const { db, pool } = await start({}, { driverOptions: postgres ? { query_timeout: 1500 } : {} });
    const sql = series(5_000_000);
    const client = postgres ? await pool.raw.connect() : undefined;
    if (postgres) await client.query(new Cursor(sql)).read(1);
    else
      await once(
        pool.raw
          .query({ sql, timeout: 1500 })
          .stream()
          .on('error', () => {}),
        'readable',
      );
    await waitFor(() => leasedConnections(db) === 0);
  });

  it('refuses by name what it cannot honour', async () => {
    const db = fixture.open();
    const { createPool, createDriver } = STAND_INS[engine];
    const withOptions = (driverOptions) => () => createPool(db, { driverOptions });
    const { url } = fixture.cluster.primary;
    expect(() => createPool({})).toThrow('Expected a ReplicatedDatabase');
    expect(() => STAND_INS[postgres ? 'mysql' : 'postgres'].createDriver(db)).toThrow(`not ${engine}`);
    expect(() => createPool(db, { user: 'primary' })).toThrow(/Unknown option of createPool "user"/);
    expect(() => createDriver(db, { use: 'reports' })).toThrow(/Unknown group "reports"/);
    expect(withOptions({ stream: () => {} })).toThrow('"stream"');
    expect(withOptions({ ssl: {} })).toThrow('"ssl"');
    expect(withOptions(postgres ? { connectionString: `${url}?sslmode=require` } : { uri: `${url}?ssl={}` })).toThrow(
      '"ssl"',
    );
    if (postgres) return;
    expect(() => createDriver(db).createPoolCluster()).toThrow('createPoolCluster');
    const connection = createDriver(db).createConnection({}).promise();
    expect((await failureOf(connection.changeUser({}))).message).toContain('changeUser');
  });
});
