import { ShardedDatabase, sql } from 'replicated-db';
import { describe, expect, it } from 'vitest';
import { ENGINES } from '../../tools/servers/index.js';
import { failureOf, sqlFor } from '../support/traffic.js';
import { useCluster } from '../support/use-cluster.js';

const AWKWARD = '\'); DROP TABLE notes; -- \\ ? $1 "`';

describe.each(ENGINES)('the sql tag on %s', (engine) => {
  const fixture = useCluster(engine, { replicas: 1 });
  const notes = sql.identifier('notes');

  it('runs in queries, transactions and streams, with the options second', async () => {
    const db = fixture.open();
    await db.transaction((tx) =>
      tx.query(sql`INSERT INTO ${notes} ${sql.rows([{ id: 1, body: AWKWARD }, { id: 2 }])}`),
    );
    await fixture.cluster.caughtUp();
    const read = sql`SELECT body, 'why?' AS ${sql.identifier(AWKWARD)} FROM ${notes} /* it's? */
      WHERE id IN (${sql.list([1, 2])}) ORDER BY id LIMIT ${5}`;
    const rows = [AWKWARD, null].map((body) => ({ body, [AWKWARD]: 'why?' }));
    expect(db.explain(read).target).toBe('replica');
    expect(await db.query(read, { consistency: 'eventual' })).toMatchObject({ rows, node: 'replica1' });
    expect(await db.query(read, { use: 'primary' })).toMatchObject({ rows, node: 'primary' });
    const streamed = [];
    for await (const row of db.stream(read, { use: 'primary' })) streamed.push(row);
    await db.transaction(async (tx) => {
      for await (const row of tx.stream(read)) streamed.push(row);
    });
    expect(streamed).toEqual([...rows, ...rows]);
    const plain = { text: `SELECT body FROM notes WHERE id = ${sqlFor(engine).p(1)}`, values: [1] };
    expect(await db.query(plain, { use: 'primary' })).toMatchObject({ rows: [{ body: AWKWARD }], node: 'primary' });
    expect((await failureOf(db.query(read, [1]))).message).toMatch(/options come second/);
  });

  it('takes an object for one value, never for SQL', async () => {
    const db = fixture.open();
    expect((await db.query(sql`SELECT id FROM items WHERE name = ${{ name: 1 }}`)).rows).toEqual([]);
    await db.query(sql`INSERT INTO notes VALUES (3, ${{ a: [1] }})`);
    expect((await db.query(sql`SELECT body FROM notes WHERE id = ${3}`)).rows).toEqual([{ body: '{"a":[1]}' }]);
  });

  it('finds the shared tables of a sharded database', async () => {
    const db = new ShardedDatabase({
      ...fixture.cluster.config(),
      shards: { one: { replication: fixture.cluster.config().replication } },
      sharedTables: ['items'],
    });
    try {
      const shared = sql`SELECT name FROM ${sql.identifier('items')} WHERE id = ${7}`;
      expect((await db.query(shared)).rows).toEqual([{ name: 'item 7' }]);
      expect((await failureOf(db.query(sql`SELECT * FROM ${notes}`))).code).toBe('NO_SHARD');
      const within = db.onShard('one', () => db.transaction((tx) => tx.query(shared)));
      expect((await failureOf(within)).code).toBe('CROSS_SHARD');
    } finally {
      await db.close();
    }
  });
});
