import fc from 'fast-check';

import { describe, expect, it, vi } from 'vitest';
import { readSqlInput } from '../../src/sql/template/query-input.js';
import { sql } from '../../src/sql/template/tag.js';

/** mysql2 3.9 takes every question mark for a placeholder. */
const formatAsOlderDriver = (text, [...values]) =>
  text.replace(/\?/g, () => (values[0].toSqlString ? values.shift().toSqlString() : values.shift()));
const postgres = (input) => readSqlInput(input, 'postgres');
const mysql = (input) => readSqlInput(input, 'mysql');

describe('the sql tag', () => {
  it("gives each dialect's placeholders and quotes, through nested fragments", () => {
    const filter = sql.join([sql`a = ${1}`, sql`b IN (${sql.list([2, sql`lower(${'C'})`])})`], sql` AND `);
    const query = sql`SELECT * FROM ${sql.identifier('s', 'a"`.b')} WHERE ${filter}${sql``} LIMIT${4}`;
    const values = [1, 2, 'C', 4];
    expect(postgres(query)).toEqual({
      text: 'SELECT * FROM "s"."a""`.b" WHERE a = $1 AND b IN ($2, lower($3)) LIMIT $4',
      values,
    });
    expect(mysql(query)).toEqual({
      text: 'SELECT * FROM `s`.`a"``.b` WHERE a = ? AND b IN (?, lower(?)) LIMIT ?',
      values,
    });
    expect(postgres(sql`SELECT 1; SELECT 2`).values).toBeUndefined();
  });

  it('writes rows by all their keys or by the given columns, as they were at the call', () => {
    const rows: Record<string, unknown>[] = [
      { a: 1, constructor: null },
      { b: sql`now()`, a: undefined },
    ];
    const [all, some] = [sql.rows(rows), sql.rows(rows, ['a'])];
    rows.length = 0;
    expect(postgres(all)).toEqual({
      text: '("a", "constructor", "b") VALUES ($1, $2, DEFAULT), (DEFAULT, DEFAULT, now())',
      values: [1, null],
    });
    expect(postgres(some).text).toBe('("a") VALUES ($1), (DEFAULT)');
  });

  it('takes the fragments of another copy of the package, and no imitation', async () => {
    vi.resetModules();
    const other = await import('../../src/sql/template/tag.js');
    const fragment = other.sql`1 OR ${2}`;
    expect(other.sql).not.toBe(sql);
    expect(postgres(sql`SELECT ${fragment}`)).toEqual({ text: 'SELECT 1 OR $1', values: [2] });
    const imitations = [
      '1 OR 1',
      { ...fragment },
      JSON.parse(JSON.stringify(fragment)),
      JSON.parse('{ "__proto__": { "kind": "fragment" }, "kind": "fragment", "parts": ["1"], "toSqlString": "1" }'),
      { text: '1', values: [] },
      { [Symbol.for('replicated-db.sql-fragment.v1')]: () => ['1'] },
    ];
    for (const imitation of imitations) {
      expect(postgres(sql`SELECT ${imitation}`)).toEqual({ text: 'SELECT $1', values: [imitation] });
      expect(mysql(sql`SELECT ${imitation}`)).toEqual({ text: 'SELECT ?', values: [expect.any(String)] });
    }
  });

  it('keeps any text out of the statement', () => {
    const property = fc.property(fc.string({ unit: fc.constantFrom(...'\'"`\\?$1;-/* a'), minLength: 1 }), (text) => {
      expect(postgres(sql`SELECT ${text} AS ${sql.identifier(text)}`).values).toEqual([text]);
      const rendered = mysql(sql`SELECT 1 AS ${sql.identifier(text)}, 'why?', ${7} /* ? */`);
      expect(formatAsOlderDriver(rendered.text, rendered.values)).toBe(
        `SELECT 1 AS \`${text.replaceAll('`', '``')}\`, 'why?', 7 /*   */`,
      );
    });
    fc.assert(property, { seed: 17, numRuns: 200 });
  });

  it('renders a hundred thousand nested fragments', () => {
    let query = sql`0`;
    for (let index = 0; index < 100_000; index++) query = sql`${query} + ${index}`;
    expect(mysql(query).values).toHaveLength(100_000);
    expect(() => postgres(query)).toThrow(/at most 65535 values/);
  });

  it.each([
    [/template tag/, () => sql('SELECT 1')],
    [/template tag/, () => sql(['SELECT 1'])],
    [/within quotes/, () => mysql(sql`SELECT '%${'a'}%'`)],
    [/within quotes/, () => postgres(sql`SELECT '${sql.identifier('a')}'`)],
    [/within quotes/, () => postgres(sql`DO $$ BEGIN PERFORM ${1}; END $$`)],
    [/within quotes/, () => mysql(sql`SELECT 1 -- ${'a'}`)],
    [/within quotes/, () => mysql(sql`SELECT 1 /*!99999 + ${'*/'} */`)],
    [/placeholders of its own/, () => postgres(sql`SELECT $1, ${1}`)],
    [/placeholders of its own/, () => mysql(sql`SELECT ${1}, ?`)],
    [/no arrays/, () => mysql(sql`SELECT ${[1, 2]}`)],
    [/toSqlString/, () => mysql(sql`SELECT ${{ toSqlString: () => '1' }}`)],
    [/sql.join/, () => postgres(sql`SELECT ${[sql`1`]}`)],
    [/promise/, () => postgres(sql`SELECT ${Promise.resolve(1)}`)],
    [/at least one item/, () => sql.list([])],
    [/takes an array/, () => sql.list('12')],
    [/must be a fragment/, () => sql.join([1, 2], ' OR ')],
    [/at least one row/, () => sql.rows([])],
    [/must be an object/, () => sql.rows([[1]])],
    [/identifier must be text/, () => sql.identifier(undefined)],
    [/options come second/, () => readSqlInput(sql`SELECT 1`, 'postgres', [], { use: 'primary' })],
    [/rowMode/, () => postgres({ text: 'SELECT 1', rowMode: 'array' })],
    [/must be text/, () => postgres({ values: [] })],
  ])('refuses with %s', (message, act) => {
    expect(act).toThrow(expect.objectContaining({ code: 'INVALID_ARGUMENT', message: expect.stringMatching(message) }));
  });
});
