import { readFileSync } from 'node:fs';
import { beforeAll, describe, expect, it } from 'vitest';
import { ENGINES } from '../../tools/servers/index.js';
import { failureOf, nextId, shares, sqlFor, whoAnswers } from '../support/traffic.js';
import { useCluster } from '../support/use-cluster.js';

const CASES = JSON.parse(readFileSync('test/sql/routing-cases.json', 'utf8'));

describe.each(ENGINES)('routing on %s', (engine) => {
  const fixture = useCluster(engine);
  const { p } = sqlFor(engine);
  const eventual = { consistency: { mode: 'eventual' } } as const;
  const open = (options = {}) => fixture.open({ ...eventual, ...options });
  const who = (db, options?) => whoAnswers(db, fixture.cluster, options);

  beforeAll(async () => {
    const db = open();
    if (engine === 'mysql') await fixture.cluster.primary.admin('SET GLOBAL log_bin_trust_function_creators = 1');
    for (const sql of CASES[engine].setup) await db.query(sql);
    await fixture.cluster.caughtUp();
  });

  it('spreads reads over the replicas and writes on the primary', async () => {
    const { cluster } = fixture;
    const db = open();
    await db.connect();
    expect(await shares(db, cluster, 20)).toEqual({ replica1: 10, replica2: 10 });
    const id = nextId() + 1000;
    const written = await db.query(`INSERT INTO notes VALUES (${p(1)}, ${cluster.nodeSql})`, [id]);
    expect(written).toMatchObject({ node: 'primary', rowCount: 1, rows: [] });
    expect(await cluster.primary.admin(`SELECT body FROM notes WHERE id = ${id}`)).toEqual([{ body: 'primary' }]);
  });

  it('returns rows, fields and the node that answered', async () => {
    const result = await open().query(
      `SELECT id, ${fixture.cluster.nodeSql} AS node FROM items WHERE id = ${p(1)}`,
      [7],
    );
    expect(result.rows).toEqual([{ id: 7, node: result.node }]);
    expect(result.rowCount).toBe(1);
    expect(result.fields.map(({ name }) => name)).toEqual(['id', 'node']);
  });

  it('gives the generated id, and every result of several statements', async () => {
    const db = open(engine === 'mysql' ? { driverOptions: { multipleStatements: true } } : {});
    const several = await db.query('SELECT 1 AS a; SELECT 2 AS b');
    expect(several.rows).toEqual([{ b: 2 }]);
    expect(several.results?.map(({ rows }) => rows)).toEqual([[{ a: 1 }], [{ b: 2 }]]);
    if (engine === 'postgres') return;
    await db.query('CREATE TABLE counted (id int AUTO_INCREMENT PRIMARY KEY) AUTO_INCREMENT = 41');
    expect((await db.query('INSERT INTO counted VALUES ()')).insertId).toBe(41);
  });

  it('runs each sample statement where it belongs, without a refusal first', async () => {
    const db = open(engine === 'mysql' ? { driverOptions: { multipleStatements: true } } : {});
    await db.connect();
    for (const sql of CASES[engine].replica) {
      expect(db.explain(sql).target, sql).toBe('replica');
      expect((await db.query(sql)).node, sql).toMatch(/^replica/);
    }
    for (const sql of CASES[engine].primary) {
      expect(db.explain(sql).target, sql).toBe('primary');
      const run = /GET_LOCK|LAST_INSERT_ID/.test(sql) ? db.withConnection(() => db.query(sql)) : db.query(sql);
      expect((await run).node, sql).toBe('primary');
    }
  });

  it('knows a function, and a view of it, as soon as they are created', async () => {
    const db = open();
    await db.connect();
    await db.query(
      engine === 'postgres'
        ? "CREATE FUNCTION log_it() RETURNS int LANGUAGE sql AS $$ UPDATE notes SET body = 'x' WHERE id = 0; SELECT 1 $$"
        : "CREATE FUNCTION log_it() RETURNS int DETERMINISTIC BEGIN UPDATE notes SET body = 'x' WHERE id = 0; RETURN 1; END",
    );
    await db.query('CREATE VIEW logged AS SELECT log_it() AS n');
    const reasons: string[] = [];
    db.on('query', ({ reason }) => reasons.push(reason));
    expect((await db.query('SELECT log_it()')).node).toBe('primary');
    expect((await db.query('SELECT * FROM logged')).node).toBe('primary');
    expect(reasons).toEqual(['function log_it may write', 'view logged calls a function that may write']);
  });

  it('reruns on the primary what a replica refuses, once, and remembers it', async () => {
    const { cluster } = fixture;
    const db = open();
    await db.connect();
    const other = open();
    await other.query('CREATE TABLE hits (n int)');
    await other.query(
      engine === 'postgres'
        ? 'CREATE FUNCTION hit() RETURNS int LANGUAGE sql AS $$ INSERT INTO hits VALUES (1) RETURNING n $$'
        : 'CREATE FUNCTION hit() RETURNS int DETERMINISTIC BEGIN INSERT INTO hits VALUES (1); RETURN 1; END',
    );
    await cluster.caughtUp();
    // The net must hold on a replica that would accept the write.
    if (engine === 'mysql') for (const replica of cluster.replicas) await replica.setReadOnly(false);
    expect(db.explain('SELECT hit()').target).toBe('replica');
    const prevented = db.withReplica(() => db.query('SELECT hit(), 1'), { preventWrites: true });
    expect((await failureOf(prevented)).code).toBe('WRITE_PREVENTED');
    expect((await db.query('SELECT hit()')).node).toBe('primary');
    expect(db.explain('SELECT hit()')).toEqual({ target: 'primary', reason: 'a replica refused it' });
    await cluster.caughtUp();
    for (const server of cluster.servers) expect(await server.admin('SELECT n FROM hits')).toEqual([{ n: 1 }]);
    expect(db.status().nodes.map(({ state }) => state)).toEqual(['up', 'up', 'up']);
  });

  it('follows use, but never with a write', async () => {
    const db = open();
    expect(await who(db, { use: 'primary' })).toBe('primary');
    expect((await db.query("UPDATE notes SET body = 'z' WHERE id = 0", [], { use: 'replica' })).node).toBe('primary');
    expect((await failureOf(who(db, { use: 'primry' }))).message).toContain('Did you mean "primary"?');
    expect((await failureOf(who(db, { timeout: 5 }))).code).toBe('INVALID_ARGUMENT');
  });

  it('nests scopes, keeps them apart under Promise.all, and lets an enclosing withPrimary win', async () => {
    const db = open();
    const answers = await Promise.all([
      db.withPrimary(() => who(db)),
      who(db),
      db.withPrimary(() => db.withReplica(() => who(db, { use: 'replica' }))),
      db.withReplica(async () => [await db.withPrimary(() => who(db)), await who(db)]),
    ]);
    const replica = expect.stringMatching(/^replica/);
    expect(answers).toEqual(['primary', replica, 'primary', ['primary', replica]]);
  });

  it('runs a thenable inside the scope that returned it', async () => {
    const db = open();
    // biome-ignore lint/suspicious/noThenProperty: this is how query builders start their work
    const builder = { then: (resolve, reject) => who(db).then(resolve, reject) };
    expect(await db.withPrimary(() => builder)).toBe('primary');
  });

  it('keeps the scopes of two databases apart', async () => {
    const [one, two] = [open(), open()];
    expect(await one.withPrimary(() => who(two))).toMatch(/^replica/);
    expect(await one.withPrimary(() => two.withReplica(() => who(one)))).toBe('primary');
  });

  it('prevents writes, also in a transaction, except inside withPrimary', async () => {
    const db = open();
    const write = () => db.query("UPDATE notes SET body = 'w' WHERE id = 0");
    await db.withReplica(
      async () => {
        expect((await failureOf(write())).code).toBe('WRITE_PREVENTED');
        expect((await failureOf(db.transaction(write))).code).toBe('WRITE_PREVENTED');
        expect((await failureOf(db.withReplica(write))).code).toBe('WRITE_PREVENTED');
        expect((await db.withPrimary(write)).node).toBe('primary');
      },
      { preventWrites: true },
    );
  });

  it('makes replicas opt-in with routing.reads', async () => {
    const db = open({ routing: { reads: 'primary' } });
    expect(await who(db)).toBe('primary');
    expect(await who(db, { use: 'replica' })).toMatch(/^replica/);
    expect(await db.withReplica(() => who(db))).toMatch(/^replica/);
  });

  it('forces listed tables and functions to the primary', async () => {
    const db = open({ routing: { primaryTables: ['Notes'], primaryFunctions: ['upper'] } });
    const schema = engine === 'postgres' ? 'public' : 'app';
    const nodeOf = async (sql) => (await db.withReplica(() => db.query(sql))).node;
    expect(await nodeOf(`SELECT 1 FROM items JOIN ${schema}.notes USING (id)`)).toBe('primary');
    expect(await nodeOf("SELECT UPPER('a')")).toBe('primary');
    expect(await nodeOf("SELECT 'notes' AS notes FROM items")).toMatch(/^replica/);
  });

  it('uses the one node of a configuration without replication', async () => {
    const { primary } = fixture.cluster;
    const db = open({ replication: undefined, host: '127.0.0.1', port: primary.port });
    db.on('fallback', () => expect.unreachable());
    expect(await who(db)).toBe('primary');
    expect(db.status().nodes).toMatchObject([{ name: `127.0.0.1:${primary.port}`, role: 'primary', queries: 1 }]);
  });

  it('works when the primary is also listed as the replica', async () => {
    const { host, port } = fixture.cluster.primary.node;
    const db = fixture.open({ replication: { write: { host, port }, read: [{ host, port, name: 'twin' }] } });
    await db.connect();
    const id = nextId() + 1000;
    await db.query(`INSERT INTO notes VALUES (${id}, 'twin')`);
    expect(await db.query(`SELECT body FROM notes WHERE id = ${id}`)).toMatchObject({ rows: [{ body: 'twin' }] });
    expect(db.status().nodes.map(({ state }) => state)).toEqual(['up', 'up']);
  });
});
