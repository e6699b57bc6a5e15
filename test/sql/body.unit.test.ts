import { expect, it } from 'vitest';
import { scanBody } from '../../src/sql/parsing/body.js';

const FLAGS = ['writes', 'needsPrimary', 'leavesState', 'opaque'] as const;
const VARIABLES = new Set(['time_zone', 'timestamp']);

it.each([
  ['postgres', "SELECT replace(comment, 'insert into', '') FROM a -- delete from a", ''],
  ['postgres', 'BEGIN IF x THEN UPDATE a SET b = 1; END IF; END', 'writes'],
  ['postgres', 'WITH gone AS (DELETE FROM a RETURNING 1) SELECT 1', 'writes'],
  ['postgres', 'BEGIN TRUNCATE a; END', 'writes'],
  ['postgres', 'SELECT 1 FROM a FOR NO KEY UPDATE', 'needsPrimary'],
  ['postgres', "BEGIN SET LOCAL a.b = 1; PERFORM set_config('a.b', f(1, false), true); END", ''],
  ['postgres', "SELECT pg_catalog.set_config('a.b', f(true), false)", 'leavesState'],
  ['postgres', "SELECT set_config('a.b', 'c', NOT true)", 'leavesState'],
  ['postgres', "SELECT set_config('a.b', 'c', t)", 'leavesState'],
  ['postgres', 'BEGIN IF x THEN SET ROLE admin; END IF; END', 'leavesState'],
  ['postgres', 'BEGIN CREATE TEMP TABLE a (b int); END', 'writes leavesState'],
  ['postgres', "BEGIN EXECUTE format('SET search_path = %I', x); END", 'leavesState opaque'],
  ['postgres', "BEGIN EXECUTE 'UPDATE a SET b = 1'; END", 'opaque'],
  ['postgres', "BEGIN EXECUTE 'SET LOCAL a.b = 1'; END", 'opaque'],
  ['mysql', "BEGIN DECLARE s char(1) CHARACTER SET utf8; SET s = INSERT(s, 1, 1, 'a'), n = 2; RETURN s; END", ''],
  ['mysql', 'BEGIN UPDATE a SET timestamp = 1; RETURN 1; END', 'writes'],
  ['mysql', 'RETURN NEXT VALUE FOR s', 'writes'],
  ['mysql', "BEGIN SET n = f(1, 2), time_zone = '+01:00'; RETURN 1; END", 'leavesState'],
  ['mysql', 'SET NAMES latin1', 'leavesState'],
  ['mysql', 'SET @@session.sql_mode = 1', 'leavesState'],
  ['mysql', 'RETURN @tenant', 'needsPrimary'],
  ['mysql', 'SELECT 1 INTO @tenant', 'needsPrimary leavesState'],
  ['mysql', "BEGIN SET a = 'it's'; DELETE FROM b; SET a = 'it's'; END", 'opaque'],
] as const)('%s: %s', (dialect, body, expected) => {
  const facts = scanBody(body, dialect, VARIABLES);
  expect(FLAGS.filter((flag) => facts[flag]).join(' ')).toBe(expected);
});

it('finds the names that a body uses', () => {
  const body =
    'BEGIN CALL s.p(f(1)); SELECT x, y FROM (a JOIN s.b ON s.g(x, y)), (SELECT z, w FROM c) d, e WHERE x IN (k, l); END';
  const { functions, procedures, tables } = scanBody(body, 'mysql', VARIABLES);
  expect([functions, procedures, tables].map((names) => [...names].join(' '))).toEqual(['f s.g', 's.p', 'a s.b c e']);
});

it('takes no list of columns for a call', () => {
  const body = 'WITH RECURSIVE a(n) AS (SELECT 1, f()), b(m) AS (SELECT 2) SELECT 1, g() FROM (SELECT 1) AS c(k)';
  expect([...scanBody(body, 'mysql', VARIABLES).functions]).toEqual(['f', 'g']);
});
