import { beforeAll, describe, expect, it } from 'vitest';
import { classify } from '../../src/sql/classify.js';
import { useCluster } from '../support/use-cluster.js';

describe('automatic preparing', () => {
  const fixture = useCluster('postgres', { replicas: 0 });
  const admin = (sql, values?) => fixture.cluster.primary.admin(sql, values);
  const open = async () => {
    const db = fixture.open({ pool: { max: 1 } });
    await db.connect();
    return db;
  };
  const repeat = async (db, sql, values, options?) => {
    for (let run = 0; run < 8; run++) await db.query(sql, values, options);
  };
  const isPrepared = async (db, sql) =>
    (await db.query('SELECT 1 FROM pg_prepared_statements WHERE statement = $1', [sql])).rowCount === 1;

  beforeAll(() =>
    admin(`SET ROLE app;
      CREATE TABLE jobs (id int PRIMARY KEY, code text UNIQUE, status text, due timestamptz); CREATE INDEX ON jobs (status);
      CREATE TABLE parts (id int PRIMARY KEY) PARTITION BY HASH (id);
      CREATE TABLE part0 PARTITION OF parts FOR VALUES WITH (MODULUS 1, REMAINDER 0);
      CREATE TABLE recent (id int PRIMARY KEY, n int); CREATE INDEX ON recent (n) WHERE id > 100;
      CREATE VIEW job_view AS SELECT * FROM jobs;
      CREATE TYPE mood AS ENUM ('sad', 'glad'); CREATE EXTENSION citext;
      CREATE TABLE people (id int PRIMARY KEY, mood mood UNIQUE, email text UNIQUE, born timestamp UNIQUE, score real);
      INSERT INTO people VALUES (1, 'sad', 'Ann@example.com', '2020-01-01 12:00', 0.1); RESET ROLE`),
  );

  it('prepares only what gets the same plan and meaning for every value', async () => {
    const db = await open();
    const cases: [boolean, string, unknown[]][] = [
      [true, 'SELECT status FROM jobs WHERE id = $1', [1]],
      [
        true,
        'select "j".* from "public"."jobs" as "j" where ("j"."code" = $1 and 1=1) limit $2 offset $3',
        ['a', 1, 0],
      ],
      [true, 'SELECT id, code AS c FROM jobs WHERE code IN ($1) AND due IS NULL;', ['a']],
      [true, 'SELECT count(*) FROM jobs WHERE due > now()', []],
      [true, 'SELECT $1::int + 1', [1]],
      [false, 'SELECT * FROM jobs WHERE status = $1 ORDER BY id LIMIT 1', ['a']],
      [false, 'SELECT * FROM jobs WHERE status = $1', ['a']],
      [false, 'SELECT * FROM jobs WHERE id = $1 AND status = $2', [1, 'a']],
      [false, 'SELECT * FROM jobs WHERE id = $1 OR due IS NULL', [1]],
      [false, 'SELECT * FROM jobs WHERE (id = $1) IS FALSE', [1]],
      [false, 'SELECT * FROM jobs WHERE id >= $1', [1]],
      [false, 'SELECT * FROM jobs JOIN items USING (id) WHERE id = $1', [1]],
      [false, 'SELECT id FROM jobs WHERE code = $1', ['a']],
      [false, 'SELECT * FROM parts WHERE id = $1', [1]],
      [false, 'SELECT * FROM recent WHERE id = $1', [1]],
      [false, 'SELECT * FROM job_view WHERE id = $1', [1]],
      [false, "SELECT * FROM jobs WHERE due > 'now'", []],
      [false, "SELECT due > 'Tomorrow 10:00' FROM jobs WHERE id = $1", [1]],
      [false, 'SELECT * FROM jobs WHERE due <@ $$[today,)$$::tstzrange', []],
      [false, 'SELECT CAST($1 AS mood) IS NULL', ['sad']],
    ];
    for (const [expected, sql, values] of cases) {
      await repeat(db, sql, values);
      expect(await isPrepared(db, sql), sql).toBe(expected);
    }
    expect((await db.query('SHOW plan_cache_mode')).rows).toEqual([{ plan_cache_mode: 'auto' }]);
  });

  it('leaves a query with prepare: false unprepared', async () => {
    const db = await open();
    const sql = 'SELECT * FROM jobs WHERE id = $1';
    await repeat(db, sql, [1], { prepare: false });
    expect(await isPrepared(db, sql)).toBe(false);
    await repeat(db, sql, [1]);
    expect(await isPrepared(db, sql)).toBe(true);
  });

  it('answers as an unprepared read does right after another process has changed a type', async () => {
    const db = await open();
    const replaceMood = `ALTER TYPE mood RENAME TO old_mood; CREATE TYPE mood AS ENUM ('glad', 'sad', 'calm');
      ALTER TABLE people ALTER mood TYPE mood USING mood::text::mood; DROP TYPE old_mood`;
    const changes = [
      ['mood', 'sad', replaceMood],
      ['email', 'ann@example.com', 'ALTER TABLE people ALTER email TYPE citext'],
      ['born', '2020-01-01 15:00+03', "ALTER TABLE people ALTER born TYPE timestamptz USING born AT TIME ZONE 'UTC'"],
      ['score', '0.1', 'ALTER TABLE people ALTER score TYPE numeric'],
      ['id', '1', 'ALTER TABLE people ALTER id TYPE text'],
    ];
    for (const [column, value, migration] of changes) {
      const texts = ['*', '1'].map((list) => `SELECT ${list} FROM people WHERE ${column} = $1`);
      for (const sql of texts) await repeat(db, sql, [value]);
      await admin(migration);
      for (const sql of texts) expect((await db.query(sql, [value])).rowCount, sql).toBe(1);
    }
  });

  it('sees a call of a function that is named like any keyword that the server allows', async () => {
    const keywords = await admin("SELECT word FROM pg_get_keywords() WHERE catcode IN ('U', 'T')");
    const forms = [
      'SELECT @(1)',
      'SELECT 1, 2 + @(1)',
      'SELECT CASE WHEN a THEN @(1) END',
      'SELECT 1 FROM a JOIN b ON @(1)',
      'SELECT * FROM @(1)',
      'SELECT 1 WHERE (@(1)) ORDER BY a',
    ];
    const missed = keywords.flatMap(({ word }) =>
      forms
        .map((form) => form.replace('@', String(word)))
        .filter((sql) => !classify(sql, 'postgres').functions.includes(String(word))),
    );
    expect(keywords.length).toBeGreaterThan(300);
    expect(missed).toEqual([]);
  });
});
