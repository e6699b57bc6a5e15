import { describe, expect, it } from 'vitest';
import { ENGINES, waitFor } from '../../tools/servers/index.js';
import { failureOf, nextId, sqlFor, statusOf, whoAnswers } from '../support/traffic.js';
import { useCluster } from '../support/use-cluster.js';

async function collect(rows) {
  const all = [];
  for await (const row of rows) all.push(row);
  return all;
}

describe.each(ENGINES)('streams on %s', (engine) => {
  const fixture = useCluster(engine);
  const { p, series, sleep } = sqlFor(engine);
  const open = () => fixture.open({ pool: { max: 1 }, pools: { read: { algorithm: 'priority' } } });
  /** Far more than could ever be sent. */
  const endless = `SELECT n, repeat('x', 500) AS padding FROM (${series(2_000_000_000)}) AS numbers`;

  it.each([0, 1, 256, 257, 1000])('yields %i rows in order from a replica', async (count) => {
    const sql = `SELECT id, ${fixture.cluster.nodeSql} AS node FROM items WHERE id <= ${p(1)} ORDER BY id`;
    const expected = Array.from({ length: count }, (_, index) => ({ id: index + 1, node: 'replica1' }));
    expect(await collect(open().stream(sql, [count]))).toEqual(expected);
  });

  it('reads only a little ahead of its reader', async () => {
    let parsed = 0;
    const count = (value) => {
      parsed++;
      return value;
    };
    const driverOptions =
      engine === 'postgres' ? { types: { getTypeParser: () => count } } : { typeCast: (_, next) => count(next()) };
    const db = fixture.open({ driverOptions });
    const rows = db.stream(series(2_000_000_000));
    await rows.next();
    for (let turn = 0; turn < 20; turn++) await fixture.cluster.primary.admin('SELECT 1');
    expect(parsed).toBeGreaterThan(0);
    expect(parsed).toBeLessThan(1000);
    await rows.return();
  });

  it('stops the statement and frees the connection on an early exit', async () => {
    const db = open();
    for await (const row of db.stream(endless)) if (Number(row.n) === 300) break;
    expect(statusOf(db, 'replica1').connections.busy).toBe(0);
    expect(await whoAnswers(db, fixture.cluster)).toBe('replica1');
    const running = () => fixture.cluster.replicas[0].runningStatements();
    await waitFor(async () => !(await running()).some((sql) => sql.includes('padding')));
  });

  it('passes errors on, at the start and in the middle', async () => {
    const db = open();
    expect((await failureOf(collect(db.stream('SELECT * FROM missing')))).code).toMatch(/42P01|ER_NO_SUCH_TABLE/);
    const late =
      'SELECT (SELECT b.id FROM items b WHERE b.id = 1 OR (b.id = 2 AND a.id > 600)) FROM items a ORDER BY a.id';
    expect((await failureOf(collect(db.stream(late)))).code).toMatch(/21000|ER_SUBQUERY_NO_1_ROW/);
    expect(await whoAnswers(db, fixture.cluster)).toBe('replica1');
  });

  it('fails over before its first row, and never after it', async () => {
    const { cluster } = fixture;
    const db = open();
    const waiting = collect(
      db.stream(
        `SELECT ${cluster.nodeSql} AS node, ${sleep(`CASE ${cluster.nodeSql} WHEN 'replica1' THEN 3 ELSE 0 END`)} AS slept`,
      ),
    );
    await waitFor(async () => (await cluster.replicas[0].runningStatements()).some((sql) => sql.includes('slept')));
    await cluster.replicas[0].hop.cut();
    expect(await waiting).toMatchObject([{ node: 'replica2' }]);

    const seen: number[] = [];
    const read = async () => {
      for await (const { n } of db.stream(endless))
        if (seen.push(Number(n)) === 10) await cluster.replicas[1].hop.cut();
    };
    expect((await failureOf(read())).message).toMatch(/ECONNRESET|EPIPE|Connection (lost|terminated)/);
    expect(seen).toEqual(seen.map((_, index) => index + 1));
  });

  it('shares the connection of a transaction with statements in its loop, and survives an early exit', async () => {
    const db = open();
    const id = nextId();
    await db.transaction(async (tx) => {
      await tx.query(`INSERT INTO notes VALUES (${id}, '')`);
      let count = 0;
      for await (const row of tx.stream('SELECT id FROM items ORDER BY id')) {
        if (++count % 400 === 0) await tx.query(`UPDATE notes SET body = concat(body, ' ${row.id}') WHERE id = ${id}`);
      }
      expect(count).toBe(1000);
      for await (const _ of db.stream(endless)) break;
    });
    expect(await fixture.cluster.primary.admin(`SELECT body FROM notes WHERE id = ${id}`)).toEqual([
      { body: ' 400 800' },
    ]);
  });

  it('bounds the rows that it sets aside', async () => {
    const db = open();
    const body = async (tx) => {
      for await (const row of tx.stream(series(2_000_000_000))) if (Number(row.n) === 1) await tx.query('SELECT 1');
    };
    expect((await failureOf(db.transaction(body))).message).toContain('more than 100000 rows');
  });

  it('finishes a write whose reader leaves early', async () => {
    const db = open();
    for await (const _ of db.stream('INSERT INTO notes SELECT id + 5000, name FROM items RETURNING id')) break;
    expect((await db.query('SELECT id FROM notes WHERE id > 5000')).rowCount).toBe(1000);
  });

  it('ends with its signal or its timeout', async () => {
    const db = open();
    const controller = new AbortController();
    const read = async (options) => {
      for await (const _ of db.stream(endless, [], options)) controller.abort(new Error('enough'));
    };
    expect((await failureOf(read({ signal: controller.signal }))).message).toBe('enough');
    expect((await failureOf(read({ timeoutMs: 100 }))).code).toBe('QUERY_TIMEOUT');
    expect(await whoAnswers(db, fixture.cluster)).toBe('replica1');
  });
});
