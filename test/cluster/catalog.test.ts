import { beforeAll, describe, expect, it } from 'vitest';
import { coreOf } from '../../src/database/core-registry.js';
import { ENGINES, waitFor } from '../../tools/servers/index.js';
import { ACCESS_CASES } from '../sql/access-cases.js';
import routingCases from '../sql/routing-cases.json';
import { failureOf, sqlFor } from '../support/traffic.js';
import { useCluster } from '../support/use-cluster.js';

const plpgsql = (head, body, volatility = '') =>
  `CREATE FUNCTION ${head} RETURNS int ${volatility} LANGUAGE plpgsql AS $$ BEGIN ${body}; RETURN 1; END $$`;

const SCHEMA = {
  postgres: [
    'CREATE TABLE bills (id int)',
    "CREATE FUNCTION bill() RETURNS int LANGUAGE sql AS 'INSERT INTO bills VALUES (1) RETURNING id'",
    "CREATE FUNCTION slug(s text) RETURNS text IMMUTABLE LANGUAGE sql AS $$ SELECT replace(s, ' ', '-') $$",
    "CREATE FUNCTION undeclared() RETURNS int LANGUAGE sql AS 'SELECT 1'",
    "CREATE FUNCTION liar() RETURNS int STABLE LANGUAGE sql AS 'SELECT bill()'",
    "CREATE FUNCTION counted() RETURNS int STABLE LANGUAGE sql AS 'SELECT undeclared()'",
    'CREATE FUNCTION atomic_liar() RETURNS int STABLE LANGUAGE sql BEGIN ATOMIC SELECT bill(); END',
    "CREATE FUNCTION take_lock() RETURNS bool STABLE LANGUAGE sql AS 'SELECT pg_try_advisory_xact_lock(7)'",
    'CREATE VIEW lock_view AS SELECT pg_try_advisory_lock(8) AS got',
    'CREATE VIEW sessions AS SELECT pid FROM pg_stat_activity',
    "CREATE FUNCTION set(int) RETURNS int LANGUAGE sql AS 'SELECT bill()'",
    // As postgis and postgis_topology have it.
    "CREATE FUNCTION st_srid(point) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT 4326'",
    "CREATE FUNCTION st_srid(box) RETURNS int VOLATILE LANGUAGE sql AS 'SELECT id FROM items WHERE id = 1'",
    "CREATE FUNCTION twin(int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT 1'",
    'CREATE SCHEMA other',
    "CREATE FUNCTION other.twin(int) RETURNS int LANGUAGE sql AS 'SELECT public.bill()'",
    'CREATE EXTENSION pgcrypto',
    "CREATE FUNCTION twice(int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT $1 * 2'",
    plpgsql('set_zone()', "PERFORM set_config('timezone', 'Asia/Tokyo', false)", 'STABLE'),
    plpgsql('set_zone_in_text()', "EXECUTE 'SET timezone = ''Asia/Tokyo'''"),
    "CREATE PROCEDURE move() LANGUAGE plpgsql AS $$ BEGIN SET timezone = 'Asia/Tokyo'; END $$",
  ],
  mysql: [
    'CREATE TABLE bills (id int)',
    'CREATE FUNCTION bill() RETURNS int DETERMINISTIC MODIFIES SQL DATA BEGIN INSERT INTO bills VALUES (1); RETURN 1; END',
    "CREATE FUNCTION slug(s text) RETURNS text DETERMINISTIC NO SQL BEGIN SET s = REPLACE(s, ' ', '-'); RETURN s; END",
    'CREATE FUNCTION undeclared() RETURNS int RETURN 1',
    'CREATE FUNCTION liar() RETURNS int DETERMINISTIC NO SQL RETURN bill()',
    'CREATE FUNCTION counted() RETURNS int READS SQL DATA RETURN (SELECT COUNT(*) FROM items)',
    "CREATE FUNCTION take_lock() RETURNS int DETERMINISTIC NO SQL RETURN GET_LOCK('7', 0)",
    "CREATE VIEW lock_view AS SELECT GET_LOCK('8', 0) AS got",
    'CREATE VIEW sessions AS SELECT id FROM information_schema.processlist',
    "CREATE FUNCTION set_zone() RETURNS int DETERMINISTIC NO SQL BEGIN SET time_zone = '+09:00'; RETURN 1; END",
    "CREATE PROCEDURE move() SET SESSION time_zone = '+09:00'",
  ],
};
const VIEWS = [
  'CREATE VIEW billing AS SELECT bill() AS n',
  'CREATE VIEW billing_twice AS SELECT a.n FROM items, billing a WHERE id = 1',
  "CREATE VIEW slugs AS SELECT slug(name) AS slug, lower(name) AS low FROM items WHERE name <> 'bill()'",
  'CREATE VIEW over_undeclared AS SELECT undeclared() AS n',
  `CREATE VIEW report AS WITH RECURSIVE a (n) AS (SELECT 1 UNION SELECT n + 1 FROM a WHERE n < 3), b (m) AS (SELECT 2)
    SELECT CAST(n AS decimal(5, 2)) AS d, row_number() OVER (ORDER BY (n)) AS r, extract(year FROM now()) AS y,
      trim(BOTH ' ' FROM name) AS t, CASE WHEN n IN (1, 2) THEN nullif(m, 1) END AS c
    FROM a JOIN b ON (n = m) LEFT JOIN items ON (id = n) WHERE EXISTS (SELECT 1) AND name LIKE ('i%')`,
  'CREATE VIEW over_lock AS SELECT * FROM lock_view',
];

describe.each(ENGINES)('the catalog on %s', (engine) => {
  const fixture = useCluster(engine, { replicas: 1 });
  const postgres = engine === 'postgres';
  const { p, sleep, kill } = sqlFor(engine);
  const open = async (options = {}) => {
    const db = fixture.open({ consistency: { mode: 'eventual' }, ...options });
    await db.connect();
    await waitFor(() => db.explain('SELECT bill()').target === 'primary');
    return db;
  };
  const writer = (name) =>
    postgres
      ? `CREATE FUNCTION ${name}() RETURNS int LANGUAGE sql AS 'SELECT bill()'`
      : `CREATE FUNCTION ${name}() RETURNS int DETERMINISTIC RETURN bill()`;
  /** Where it ran, or why it was refused, for a caller who asks for a replica and allows no write. */
  const outcome = (db, sql) =>
    db
      .withReplica(() => db.query(sql), { preventWrites: true })
      .then(
        ({ node }) => `${db.explain(sql).target} ${node}`,
        ({ code }) => `${db.explain(sql).reason === 'a replica refused it' ? 'late ' : ''}${code}`,
      );
  const expectOutcomes = async (db, expected, texts) => {
    for (const sql of texts) expect(await outcome(db, sql), sql).toBe(expected);
  };

  beforeAll(async () => {
    const { cluster } = fixture;
    if (!postgres)
      for (const server of cluster.servers) await server.admin('SET GLOBAL log_bin_trust_function_creators = 1');
    const db = fixture.open();
    for (const sql of [...SCHEMA[engine], ...VIEWS]) await db.query(sql);
    await db.close();
    await cluster.caughtUp();
  });

  it('tells reads, writes and locks apart through any depth of functions and views', async () => {
    const db = await open();
    await expectOutcomes(db, 'replica replica1', [
      "SELECT slug('a b')",
      'SELECT counted()',
      'SELECT * FROM slugs',
      ...(postgres
        ? ['SELECT gen_random_uuid(), gen_random_bytes(4)', "SELECT ST_SRID('(1,1)'::point)", 'SELECT public.twin(1)']
        : []),
    ]);
    await expectOutcomes(db, 'WRITE_PREVENTED', [
      'SELECT liar()',
      'SELECT undeclared()',
      'SELECT * FROM billing_twice',
      'SELECT * FROM over_undeclared',
      ...(postgres ? ['SELECT atomic_liar()', 'SELECT other.twin(1)', 'SELECT twin(1)', 'SELECT set(1)'] : []),
    ]);
    await expectOutcomes(db, 'primary primary', ['SELECT take_lock()', 'SELECT * FROM over_lock']);
    const onReplica = db.transaction((tx) => tx.query('SELECT take_lock()'), { readOnly: true });
    expect((await failureOf(onReplica)).code).toBe('NEEDS_CONNECTION');
  });

  it('runs routing.replicaFunctions, and views of them, on replicas, where the guard still holds', async () => {
    const db = await open({ routing: { replicaFunctions: ['Undeclared', 'liar'] } });
    await expectOutcomes(db, 'replica replica1', ['SELECT undeclared()', 'SELECT * FROM over_undeclared']);
    await expectOutcomes(db, 'late WRITE_PREVENTED', ['SELECT liar()']);
    expect(() => fixture.open({ routing: { replicaFunctions: ['a.f'], primaryFunctions: ['f'] } })).toThrow(/also in/);
  });

  it("gives the primary's statistics, unless a replica's are asked for", async () => {
    const db = await open();
    const views = postgres
      ? ['pg_stat_user_tables', 'pg_catalog.pg_statio_all_tables', 'pg_stat_get_activity(NULL)']
      : ['information_schema.processlist', 'information_schema.global_status'];
    for (const view of [...views, 'sessions']) {
      expect((await db.query(`SELECT 1 FROM ${view}`)).node, view).toBe('primary');
      expect((await db.query(`SELECT 1 FROM ${view}`, [], { use: 'replica' })).node, view).toBe('replica1');
    }
    expect((await db.query(`SELECT 1 FROM ${postgres ? 'pg_stats' : 'information_schema.schemata'}`)).node).toBe(
      'replica1',
    );
  });

  it('runs a write once that hides in a function or view made elsewhere, and then learns of it', async () => {
    const { primary } = fixture.cluster;
    const [db, elsewhere] = [await open({ routing: { reads: 'primary' } }), await open()];
    const replaceable = (body) => `CREATE OR REPLACE VIEW replaced AS SELECT ${body} AS n`;
    await db.query(replaceable('1'));
    await db.query('SELECT * FROM replaced');
    await elsewhere.query(replaceable('bill()'));
    await elsewhere.query(writer('fresh'));
    await elsewhere.query('CREATE VIEW fresh_view AS SELECT bill() AS n');
    await primary.admin('DELETE FROM bills');
    const texts = ['SELECT * FROM replaced', 'SELECT fresh()', 'SELECT * FROM fresh_view'];
    let calls = 0;
    // The known view comes alone first, as an unknown name brings the catalog up to date.
    for (const sql of texts) {
      const read = (seconds) => db.query(`SELECT ${sleep(p(1))} AS after${texts.indexOf(sql)}`, [seconds]);
      const write = () => db.query(sql).then(() => calls++);
      for (let round = 0; round < 25; round++) await Promise.all([read(0), write(), read(0), write()]);
      await Promise.all([read(0), read(0.2), write(), write(), write()]);
    }
    expect(await primary.admin('SELECT id FROM bills')).toHaveLength(calls);
    await waitFor(() => texts.every((sql) => /may write/.test(db.explain(sql).reason)));
  });

  it("follows its own caller's DDL at once", async () => {
    const db = await open();
    const whereAfter = async (ddl, sql) => {
      await db.query(ddl);
      await fixture.cluster.caughtUp();
      return outcome(db, sql);
    };
    const define = (value) =>
      postgres
        ? `CREATE OR REPLACE FUNCTION shifty() RETURNS int STABLE LANGUAGE sql AS 'SELECT ${value}'`
        : `CREATE OR REPLACE FUNCTION shifty() RETURNS int DETERMINISTIC RETURN ${value}`;
    const view = 'SELECT * FROM shifty_view';
    expect(await whereAfter(define('1'), 'SELECT shifty()')).toBe('replica replica1');
    expect(await whereAfter('CREATE VIEW shifty_view AS SELECT shifty() AS n', view)).toBe('replica replica1');
    expect(await whereAfter(define('bill()'), view)).toBe('WRITE_PREVENTED');
    if (postgres) expect(await whereAfter('ALTER FUNCTION shifty RENAME TO moved', view)).toBe('WRITE_PREVENTED');
  });

  it('leaves the next caller nothing of what a function, procedure or block has set', async () => {
    const db = await open({ pool: { max: 1 }, routing: { reads: 'primary' } });
    const zone = async () => (await db.query(postgres ? 'SHOW timezone' : 'SELECT @@time_zone')).rows;
    const usual = await zone();
    const texts = postgres
      ? ['SELECT set_zone_in_text()', "DO $$ BEGIN SET timezone = 'Asia/Tokyo'; END $$"]
      : ["BEGIN NOT ATOMIC SET time_zone = '+09:00'; END", 'DO set_zone()'];
    for (const sql of ['SELECT set_zone()', 'INSERT INTO bills SELECT set_zone()', 'CALL move()', ...texts]) {
      await db.query(sql);
      expect(await zone(), sql).toEqual(usual);
      await db.transaction((tx) => tx.query(sql));
      expect(await zone(), `${sql} in a transaction`).toEqual(usual);
    }
  });

  it('takes ordinary built-ins and syntax for known, so that such a read on the primary is no write', async () => {
    const { primary } = fixture.cluster;
    const db = await open({ consistency: { mode: 'sticky' } });
    const cases = [...ACCESS_CASES[engine].read, ...routingCases[engine].replica];
    const listed = postgres
      ? []
      : await primary.admin('SELECT `function` AS name FROM information_schema.sql_functions');
    const { plans } = coreOf(db);
    const texts = [...cases, ...listed.map(({ name }) => `SELECT ${name}(1)`)];
    expect(texts.flatMap((sql) => plans.use(plans.get(sql)).unknownFunctions)).toEqual([]);
    await db.session(async () => {
      await db.withPrimary(() => db.query('SELECT count(*), coalesce(max(slug), slug(max(low))) FROM slugs'));
      await db.withPrimary(() => db.query('SELECT * FROM report'));
      expect((await db.query('SELECT 1')).node).toBe('replica1');
    });
  });

  it('lets the query cache answer no call of what is random or takes a lock', async () => {
    const db = await open();
    await db.query(`CREATE VIEW dice AS SELECT ${postgres ? 'gen_random_uuid()' : 'UUID()'} AS id`);
    await fixture.cluster.caughtUp();
    await db.query('SELECT * FROM dice');
    const runsOf = (sql) =>
      db.session(
        async () => {
          let runs = 0;
          const count = () => runs++;
          db.on('query', count);
          for (let time = 0; time < 2; time++) await db.query(sql);
          db.off('query', count);
          return runs;
        },
        { cache: true },
      );
    expect([
      await runsOf("SELECT slug('a')"),
      await runsOf('SELECT * FROM dice'),
      await runsOf('SELECT take_lock()'),
    ]).toEqual([1, 2, 2]);
  });

  it.runIf(!postgres)('trusts no function or view whose definition is hidden from its login', async () => {
    const { cluster } = fixture;
    await cluster.primary.admin("CREATE USER reader IDENTIFIED BY 'pw'; GRANT SELECT, EXECUTE ON app.* TO reader");
    await cluster.caughtUp();
    const db = await open({ user: 'reader', password: 'pw' });
    const { plans } = coreOf(db);
    const texts = ["SELECT slug('a')", 'SELECT * FROM billing', 'SELECT counted()', 'SELECT * FROM items'];
    expect(texts.map((sql) => [db.explain(sql).target, plans.get(sql).traits.repeatable])).toEqual([
      ['replica', false],
      ['replica', false],
      ['primary', false],
      ['replica', true],
    ]);
  });

  it('runs a text in a session that puts its own setting back', async () => {
    const db = await open(postgres ? {} : { driverOptions: { multipleStatements: true } });
    const sql = postgres
      ? "SET app.mode = '0'; SELECT current_setting('app.mode') AS seen; RESET app.mode"
      : 'SET foreign_key_checks = 0; SELECT @@foreign_key_checks AS seen; SET foreign_key_checks = 1';
    expect(Number((await db.session(() => db.query(sql))).rows[0].seen)).toBe(0);
  });

  it('refuses a setting amid other work in a session, which could not keep it', async () => {
    const db = await open(postgres ? {} : { driverOptions: { multipleStatements: true } });
    const texts = postgres
      ? [
          "SELECT set_config('a.b', name, false) FROM items",
          "SELECT set_config('a.b', 'c', false), now()",
          "SET a.b = 'c'; SELECT 1",
          'RESET a.b; SELECT 1',
        ]
      : ["SET time_zone = '+09:00'; SELECT 1"];
    for (const sql of texts) {
      expect((await failureOf(db.session(() => db.query(sql)))).code, sql).toBe('NEEDS_CONNECTION');
      await db.session(() => db.withConnection(() => db.query(sql)));
      await db.query(sql);
    }
  });

  it('keeps no read waiting for a scan that hangs, keeps the last catalog, and cancels the scan on close', async () => {
    const { primary } = fixture.cluster;
    const db = await open();
    await primary.admin(writer('late'));
    const running = (pattern) =>
      primary.admin(
        postgres
          ? `SELECT pid AS id FROM pg_stat_activity WHERE state = 'active' AND query ~ '${pattern}' AND pid <> pg_backend_pid()`
          : `SELECT id FROM information_schema.processlist WHERE info REGEXP '${pattern}' AND id <> CONNECTION_ID()`,
      );
    const lock = postgres ? 'BEGIN; LOCK pg_catalog.pg_language' : 'LOCK TABLES mysql.proc WRITE';
    const blocked = primary.admin(`${lock}; SELECT ${sleep(99)}`).catch(() => {});
    const blocker = await waitFor(async () => (await running('(pg_sleep|SLEEP).99'))[0]);
    try {
      await db.session(() => db.query('CREATE TABLE extra (id int)'));
      await waitFor(async () => (await running('_definition|prosrc')).length > 0, { what: 'the scan to hang' });
      const options = { timeoutMs: 1500, use: 'replica' };
      const reads = ['items', 'sessions'].map((name) =>
        db.session(() => db.query(`SELECT * FROM ${name}`, [], options)),
      );
      expect(await Promise.all(reads)).toMatchObject([{ node: 'replica1' }, { node: 'replica1' }]);
      expect(db.explain('SELECT bill()').target).toBe('primary');
      await db.close();
      await waitFor(async () => (await running('_definition|prosrc')).length === 0, { what: 'the cancel' });
    } finally {
      await primary.admin(kill(blocker.id));
      await blocked;
    }
  });
});
