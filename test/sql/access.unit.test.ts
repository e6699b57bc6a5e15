import { describe, expect, it } from 'vitest';
import { classify } from '../../src/sql/classify.js';
import { ACCESS_CASES } from './access-cases.js';
import routingCases from './routing-cases.json';

/** Only the catalog shows that these need the primary. */
const NEEDS_CATALOG = ['SELECT add_note(900)', 'SELECT * FROM scratch'];

describe.each(['postgres', 'mysql'] as const)('access on %s', (dialect) => {
  describe.each(['read', 'primary-read', 'write'] as const)('%s', (access) => {
    it.each(ACCESS_CASES[dialect][access])('%j', (sql) => {
      expect(classify(sql, dialect).access).toBe(access);
    });
  });

  it.each(routingCases[dialect].replica)('lets a replica run %j', (sql) => {
    expect(classify(sql, dialect).access).toBe('read');
  });

  it.each(routingCases[dialect].primary.filter((sql) => !NEEDS_CATALOG.includes(sql)))(
    'keeps %j off replicas',
    (sql) => {
      expect(classify(sql, dialect).access).not.toBe('read');
    },
  );

  it.each([
    ["insert into notes values ('secret')", 'INSERT'],
    ['SELECT * FROM items FOR UPDATE', 'lock clause'],
    ["SELECT 1 FOR UPDATE; SELECT NextVal('secret'); DELETE FROM notes", 'function nextval'],
    ['secret', 'unknown statement'],
    ["SELECT 'secret", 'malformed text'],
    ['GRANT secret TO a', 'GRANT'],
    ['SELECT 1', 'SELECT'],
  ])('gives the reason for %j', (sql, reason) => {
    expect(classify(sql, dialect).reason).toBe(reason);
  });
});
