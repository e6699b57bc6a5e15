import { Readable } from 'node:stream';
import { describe, expect, it } from 'vitest';
import { ENGINES, stallEventLoop, startPgBouncer, waitFor } from '../../tools/servers/index.js';
import { failureOf, nextId, occupy, sqlFor, statusOf } from '../support/traffic.js';
import { useCluster } from '../support/use-cluster.js';

describe.each(ENGINES)('the fast path on %s', (engine) => {
  const fixture = useCluster(engine, { replicas: 1 });
  const { p, sleep, connectionId } = sqlFor(engine);
  const postgres = engine === 'postgres';
  const open = async (options = {}) => {
    const db = fixture.open({ consistency: { mode: 'eventual' }, ...options });
    await db.connect();
    return db;
  };
  const burst = (count, run) => Promise.all(Array.from({ length: count }, (_, index) => run(index)));
  const tagged = (column) => `SELECT ${connectionId} AS connection, ${column} AS value FROM items WHERE id = ${p(1)}`;
  const connectionsOf = (results) => new Set(results.map(({ rows }) => rows[0].connection)).size;
  /** Until 40 reads at once share at most two connections, which only pipelining does. */
  const untilPipelined = (run) =>
    waitFor(async () => connectionsOf(await burst(40, run)) <= 2, { timeoutMs: 30_000, what: 'pipelining' });
  /** The transactions may die with their node. */
  const occupyReplica = (db, count) =>
    occupy(count, (body) => db.transaction(body, { readOnly: true }).catch(() => {}));

  it('shares a few connections among quick reads, each with its own answer, and gives them back', async () => {
    const db = await open();
    const read = (index) => db.query(tagged('name'), [index + 1]);
    await untilPipelined(read);
    const results = await burst(1000, read);
    expect(results.map(({ rows }) => rows[0].value)).toEqual(results.map((_, index) => `item ${index + 1}`));
    expect(statusOf(db, 'replica1').connections.busy).toBe(0);
    const streamed = await burst(
      10,
      async () => (await db.transaction((tx) => tx.stream('SELECT 1 AS n').next(), { readOnly: true })).value,
    );
    expect(streamed).toEqual(Array(10).fill({ n: 1 }));
  });

  it('does not take a stall of the event loop for a slow read', async () => {
    const db = await open();
    await untilPipelined(async (index) => {
      const result = await db.query(tagged('name'), [index + 1]);
      if (index === 0) setImmediate(stallEventLoop, 150);
      return index < 20 ? result : db.query(tagged('name'), [index + 1]);
    });
  });

  it('pipelines a burst that comes to an idle pool', async () => {
    const db = await open();
    const read = (index) => db.query(tagged('name'), [index + 1]);
    await waitFor(async () => {
      await untilPipelined(read);
      // Taking every connection ends the lanes.
      await (await occupyReplica(db, 10))();
      // The first few find a connection each.
      return connectionsOf((await burst(500, read)).slice(20)) <= 2;
    });
  });

  it('ends the reads that wait for a lane: at their deadline, with a free connection, or on another node', async () => {
    const db = await open({ pool: { max: 4, acquireTimeoutMs: 2000 } });
    const read = (index) => db.query(tagged('id'), [index + 1]);
    const { hop } = fixture.cluster.replicas[0];
    const whileWaiting = async (run, act) => {
      await untilPipelined(read);
      const release = await occupyReplica(db, 4);
      const outcomes = burst(20, run);
      await waitFor(() => statusOf(db, 'replica1').connections.waiting >= 20);
      await act(release, outcomes);
      await release();
      return outcomes;
    };
    const refused = await whileWaiting(
      (index) => failureOf(read(index)),
      (_, outcomes) => outcomes,
    );
    expect(refused).toMatchObject(Array(20).fill({ code: 'POOL_TIMEOUT' }));
    expect(await whileWaiting(read, (release) => release())).toMatchObject(Array(20).fill({ node: 'replica1' }));
    expect(await whileWaiting(read, () => hop.cut())).toMatchObject(Array(20).fill({ node: 'primary' }));
  });

  it('pipelines no write, and nothing when it is turned off', async () => {
    const [on, off] = [await open(), await open({ pipeline: false })];
    const write = () =>
      on.query(`INSERT INTO notes VALUES (${p(1)}, '') RETURNING ${connectionId} AS connection`, [nextId()]);
    for (const run of [write, (index) => off.query(tagged('name'), [index + 1])]) {
      await waitFor(async () => connectionsOf(await burst(40, run)) === 10);
      for (let round = 0; round < 10; round++) expect(connectionsOf(await burst(40, run))).toBe(10);
    }
  });

  it('fails only the read that is at fault', async () => {
    const db = await open();
    const sql = `SELECT ${connectionId} AS connection, (SELECT id FROM items WHERE id <= ${p(1)}) AS value`;
    await untilPipelined(() => db.query(sql, [1]));
    const outcomes = await burst(30, (index) =>
      db.query(sql, [index % 10 === 3 ? 2 : 1]).then(
        ({ rows }) => rows[0].value,
        ({ code }) => code,
      ),
    );
    const refusal = postgres ? '21000' : 'ER_SUBQUERY_NO_1_ROW';
    expect(outcomes).toEqual(outcomes.map((_, index) => (index % 10 === 3 ? refusal : 1)));
  });

  it('keeps answers in step around a value that cannot be sent', async () => {
    const db = await open();
    const read = (value) =>
      db.query(tagged('id'), [value]).then(
        ({ rows }) => rows[0].value,
        ({ message }) => message,
      );
    const refuse = () => {
      throw new Error('unsendable');
    };
    await untilPipelined((index) => db.query(tagged('id'), [index + 1]));
    for (let round = 0; round < 5; round++) {
      const outcomes = await burst(10, (index) =>
        read(index % 3 === 0 ? { toPostgres: refuse, toSqlString: refuse } : index),
      );
      expect(outcomes).toEqual(outcomes.map((_, index) => (index % 3 === 0 ? 'unsendable' : index)));
    }
  });

  it('frees the neighbours of a read that turns slow, and cancels that one alone', async () => {
    const db = await open();
    const [replica] = fixture.cluster.replicas;
    const sql = `SELECT ${connectionId} AS connection, ${sleep(p(1))} AS slept`;
    await untilPipelined(() => db.query(sql, [0]));
    const controller = new AbortController();
    const before = burst(5, () => db.query(sql, [0]));
    const slow = failureOf(db.query(sql, [50], { signal: controller.signal }));
    const skipped = failureOf(db.query(sql, [0], { signal: AbortSignal.abort() }));
    const behind = await burst(20, () => db.query(sql, [0]));
    expect([(await before).length, behind.length, (await skipped).name]).toEqual([5, 20, 'AbortError']);
    const sleeping = async () => (await replica.runningStatements()).filter((text) => text.includes('slept')).length;
    expect(await sleeping()).toBe(1);
    const meanwhile = burst(50, () => db.query(sql, [0]));
    controller.abort();
    expect((await slow).name).toBe('AbortError');
    expect(await meanwhile).toHaveLength(50);
    await waitFor(async () => (await sleeping()) === 0 && statusOf(db, 'replica1').connections.busy === 0);
    expect(statusOf(db, 'replica1').state).toBe('up');
  });

  it('gives the same results with it on and off', async () => {
    const [on, off] = [await open(), await open({ prepare: false, pipeline: false })];
    const sql = postgres
      ? "SELECT $1::text AS t, $2::numeric AS n, $3::timestamptz AS at, $4::bytea AS b, $5::int[] AS list, $6::jsonb AS j, 9007199254740993 AS big, 1.1::float4 AS f, NULL AS nothing, '1 day'::interval AS i"
      : "SELECT ? AS t, ? AS n, CAST(? AS DATETIME(3)) AS at, ? AS b, 2 IN (?) AS list, ? AS j, 9007199254740993 AS big, CAST(1.1 AS FLOAT) AS f, NULL AS nothing, CAST('25:00:00' AS TIME) AS i";
    const values = ["it's \\ é", 1.5, new Date(1_700_000_000_123), Buffer.from([0, 255]), [1, 2], '{"a": [1]}'];
    const comparable = ({ rows, rowCount, fields }) => ({ rows, rowCount, names: fields.map(({ name }) => name) });
    const expected = comparable(await off.query(sql, values));
    for (let round = 0; round < 10; round++) {
      expect((await burst(10, () => on.query(sql, values))).map(comparable)).toEqual(Array(10).fill(expected));
    }
  });

  it('heals after DDL made elsewhere', async () => {
    const { cluster } = fixture;
    await cluster.primary.admin('CREATE TABLE shifting (id int); INSERT INTO shifting VALUES (1)');
    await cluster.caughtUp();
    const db = await open();
    const expectRows = async (rows) => {
      for (let round = 0; round < 6; round++) {
        expect(await burst(10, () => db.query(`SELECT * FROM shifting WHERE id = ${p(1)}`, ['1']))).toMatchObject(
          Array(10).fill({ rows, node: 'replica1' }),
        );
      }
    };
    await expectRows([{ id: 1 }]);
    await cluster.primary.admin('ALTER TABLE shifting ADD COLUMN extra int DEFAULT 5');
    await cluster.caughtUp();
    await expectRows([{ id: 1, extra: 5 }]);
    await cluster.primary.admin(`ALTER TABLE shifting ${postgres ? 'ALTER id TYPE text' : 'MODIFY id text'}`);
    await cluster.caughtUp();
    await expectRows([{ id: '1', extra: 5 }]);
  });

  it.runIf(postgres)('prepares repeated reads, up to a bound, and survives a value that cannot be sent', async () => {
    const count = "SELECT count(*)::int AS n FROM pg_prepared_statements WHERE statement LIKE '%counted'";
    const preparedAfter = async (db, texts) => {
      for (let text = 0; text < texts; text++)
        for (let run = 0; run < 3; run++) await db.query(`SELECT $1::int + ${text} AS counted`, [1]);
      return (await db.transaction((tx) => tx.query(count), { readOnly: true })).rows[0].n;
    };
    const db = await open({ pool: { max: 1 } });
    expect(await preparedAfter(db, 5)).toBe(5);
    const circular: Record<string, unknown> = {};
    circular.self = circular;
    expect((await failureOf(db.query('SELECT $1::int + 0 AS counted', [circular]))).message).toMatch(/circular/);
    expect(await preparedAfter(db, 250)).toBe(200);
    expect(await preparedAfter(await open({ pool: { max: 1 }, prepare: false }), 5)).toBe(0);
  });

  it.runIf(postgres)('works behind PgBouncer in transaction mode, and leaves nothing on its connections', async () => {
    const { cluster } = fixture;
    const bouncer = await startPgBouncer(cluster.primary);
    const node = { host: '127.0.0.1', port: bouncer.port };
    const db = await open({ replication: { write: node, read: [node] } });
    try {
      for (let round = 0; round < 10; round++) {
        const results = await burst(30, (index) => db.query(tagged('id'), [index + 1]));
        expect(results.map(({ rows }) => rows[0].value)).toEqual(results.map((_, index) => index + 1));
        await burst(5, () => db.transaction((tx) => tx.query("INSERT INTO notes VALUES ($1, '')", [nextId()])));
      }
      expect((await failureOf(db.query('SELECT pg_sleep(45)', [], { timeoutMs: 500 }))).code).toBe('QUERY_TIMEOUT');
      await waitFor(async () => !(await cluster.primary.runningStatements()).some((sql) => sql.includes('(45)')));
    } finally {
      await db.close();
      await bouncer.stop();
    }
  });

  it.runIf(!postgres)('leaves LOAD DATA LOCAL working', async () => {
    const infileStreamFactory = () => Readable.from([Buffer.from('900001\tloaded\n')]);
    const db = await open({ driverOptions: { infileStreamFactory }, routing: { reads: 'primary' }, pool: { max: 4 } });
    await untilPipelined((index) => db.query(tagged('name'), [index + 1]));
    expect((await db.query("LOAD DATA LOCAL INFILE 'rows' INTO TABLE notes")).rowCount).toBe(1);
  });
});
