import { describe } from 'vitest';
import { itGives } from './cases.js';

const FLAGS = ['single', 'preparable', 'deterministic', 'expectsLookBack', 'changesSchema'] as const;

describe('flags', () => {
  itGives(
    (statement) => FLAGS.filter((flag) => statement[flag]).join(' '),
    [
      ['both', 'SELECT lower(a) FROM b; -- done', 'single preparable deterministic'],
      ['both', 'SELECT 1; SELECT 2', 'deterministic'],
      ['both', 'DELETE FROM a', 'single preparable'],
      ['both', 'SELECT 1 FOR UPDATE', 'single preparable'],
      ['both', 'SELECT now()', 'single preparable'],
      ['both', 'SELECT CURRENT_TIMESTAMP', 'single preparable'],
      ['both', 'SELECT * FROM information_schema.tables', 'single preparable'],
      ['both', 'SHOW x', 'single'],
      ['both', 'EXPLAIN SELECT 1', 'single'],
      ['both', 'DROP FUNCTION f', 'single changesSchema'],
      ['both', 'SELECT 1; ALTER TABLE a ADD b int', 'changesSchema'],
      ['both', '', ''],
      ['postgres', "SELECT 'now'::timestamp", 'single preparable'],
      ['postgres', 'SELECT * FROM a TABLESAMPLE SYSTEM (1)', 'single preparable'],
      ['postgres', "SELECT current_setting('port')", 'single preparable'],
      ['postgres', 'SELECT 1 INTO a', 'single preparable changesSchema'],
      ['mysql', 'SELECT @@port', 'single preparable'],
      ['mysql', 'SELECT * FROM a WHERE b > :from AND c = :into', 'single preparable deterministic'],
      ['mysql', 'SELECT SQL_CALC_FOUND_ROWS 1', 'single preparable expectsLookBack'],
      ['mysql', 'SELECT SQL_CALC_FOUND_ROWS 1; SELECT FOUND_ROWS()', ''],
    ],
  );
});
