import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { classify } from '../../src/sql/classify.js';
import { ACCESS_CASES } from './access-cases.js';

const RUNS = { seed: 20240611, numRuns: 3000 };
const MARKS = [
  "'",
  '"',
  '`',
  '\\',
  '$$',
  '$a$',
  '/*',
  '*/',
  '/*!',
  '/*M!50000',
  '--',
  '#',
  ';',
  '\n',
  '\r',
  '(',
  ')',
  ' ',
];
const noise = fc
  .array(fc.constantFrom(...MARKS, 'SELECT 1', 'E', 'é', '@'), { maxLength: 8 })
  .map((parts) => parts.join(''));

describe.each(['postgres', 'mysql'] as const)('on %s', (dialect) => {
  const cases = ACCESS_CASES[dialect];
  const isPlain = (sql: string) => /^[\w(]/.test(sql) && !/[\\#]|\/\*|--|open/.test(sql);
  const comment = fc.oneof(
    noise.map((text) => `/* ${text.replace(/[*/]/g, '')} */`),
    noise.map((text) => `-- ${text.replace(/[\r\n]/g, '')}\n`),
  );
  const quoteText = (text: string) =>
    (dialect === 'mysql' ? text.replaceAll('\\', '\\\\') : text).replaceAll("'", "''");

  it('comments and strings around a statement never make it a read', () => {
    const statement = fc.constantFrom(...[...cases.write, ...cases['primary-read']].filter(isPlain));
    fc.assert(
      fc.property(statement, comment, noise, noise, (sql, remark, text, tail) => {
        const wrapped = `${remark}SELECT '${quoteText(text)}'; ${sql.replaceAll(' ', () => remark)};${tail}`;
        expect(classify(wrapped, dialect).access).not.toBe('read');
      }),
      RUNS,
    );
  });

  it('comments between words and letter case change nothing', () => {
    const statement = fc.constantFrom(
      ...Object.values(cases)
        .flat()
        .filter((sql) => isPlain(sql) && !/['"`$ö]/.test(sql)),
    );
    fc.assert(
      fc.property(statement, comment, (sql, remark) => {
        expect(
          classify(
            sql.toUpperCase().replaceAll(' ', () => ` ${remark}`),
            dialect,
          ),
        ).toEqual(classify(sql, dialect));
      }),
      RUNS,
    );
  });

  it('a write inside a string is only text', () => {
    fc.assert(
      fc.property(noise, fc.constantFrom(...cases.write), (text, sql) => {
        const literal = quoteText(dialect === 'postgres' ? (text + sql).replaceAll('\\', '') : text + sql);
        expect(classify(`SELECT '${literal}'`, dialect).access).toBe('read');
      }),
      RUNS,
    );
  });

  it('any jumble of tokens is classified, and does not hide a write that follows it', () => {
    const vocabulary = [
      ...new Set(
        Object.values(cases)
          .flat()
          .flatMap((sql) => sql.match(/\w+|[^\w\s'"`$#*\\-]/g) ?? []),
      ),
    ];
    const jumble = fc.array(fc.constantFrom(...vocabulary), { maxLength: 12 }).map((tokens) => tokens.join(' '));
    const opening = fc.constantFrom(
      ...Object.values(cases)
        .flat()
        .filter(isPlain)
        .map((sql) => sql.split(' ').slice(0, 2).join(' ')),
    );
    fc.assert(
      fc.property(opening, jumble, noise, fc.string({ unit: 'binary' }), (head, tokens, marks, text) => {
        expect(classify(`${head} ${tokens}; DELETE FROM notes`, dialect).access).toBe('write');
        expect(classify(`${head} ${tokens}${marks}${text}`, dialect).reason).not.toBe('');
      }),
      RUNS,
    );
  });

  // Quadratic work on any of these would take far longer than the time limit of a test.
  it.each([
    '(',
    '/*',
    '/*!',
    '$a',
    "E'' ",
    "'\\'',",
    'a.',
    'get_lock(pg_advisory_lock(',
    'WITH a AS (',
    'SET STATEMENT a=1 FOR ',
    'BEGIN NOT ATOMIC ',
    'EXPLAIN ',
  ])('gets through a megabyte of %j', (piece) => {
    const run = piece.repeat(2 ** 20 / piece.length);
    expect(classify(`SELECT ${run}; DELETE FROM notes`, dialect).access).toBe('write');
    expect(classify(`${run}; DELETE FROM notes`, dialect).access).toBe('write');
  });

  it('reads a 10 MB statement to its end', () => {
    const sql = `SELECT * FROM a WHERE x IN (${'1234,'.repeat(2 ** 21)}0) UNION SELECT * FROM b`;
    expect(classify(sql, dialect)).toMatchObject({ access: 'read', tables: ['a', 'b'] });
  });

  it('lists 100,000 distinct tables', () => {
    const tables = Array.from({ length: 100_000 }, (_, index) => `t${index}`);
    expect(classify(`SELECT * FROM ${tables.join()}, t0`, dialect).tables).toEqual(tables);
  });
});
