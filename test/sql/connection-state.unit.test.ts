import { describe } from 'vitest';
import { itGives } from './cases.js';

describe('transaction control', () => {
  itGives<object | undefined>(
    ({ control }) => control,
    [
      ['both', 'begin;', { verb: 'begin' }],
      ['both', 'START TRANSACTION READ ONLY', { verb: 'begin', readOnly: true }],
      ['both', 'SET TRANSACTION ISOLATION LEVEL READ COMMITTED', { verb: 'configure', serializable: false }],
      ['both', 'COMMIT AND CHAIN', { verb: 'commit' }],
      ['both', 'ROLLBACK WORK', { verb: 'rollback' }],
      ['both', 'SAVEPOINT "Sp 1"', { verb: 'savepoint', savepoint: 'sp 1' }],
      ['both', 'RELEASE SAVEPOINT a', { verb: 'release', savepoint: 'a' }],
      ['both', 'ROLLBACK WORK TO SAVEPOINT a', { verb: 'rollback-to', savepoint: 'a' }],
      ['both', 'BEGIN; DELETE FROM a; COMMIT', undefined],
      ['both', 'BEGIN; SAVEPOINT a; ROLLBACK TO a', { verb: 'begin' }],
      ['both', 'BEGIN; COMMIT AND CHAIN', { verb: 'begin' }],
      ['both', 'BEGIN; COMMIT AND NO CHAIN', undefined],
      [
        'postgres',
        'BEGIN ISOLATION LEVEL SERIALIZABLE, READ WRITE',
        { verb: 'begin', readOnly: false, serializable: true },
      ],
      ['postgres', 'BEGIN READ ONLY; SET TRANSACTION READ WRITE', { verb: 'begin', readOnly: false }],
      ['postgres', 'SET SESSION TRANSACTION READ ONLY', { verb: 'configure', readOnly: true }],
      ['postgres', 'SET transaction_read_only = on', { verb: 'configure', readOnly: true }],
      ['postgres', 'END', { verb: 'commit' }],
      ['postgres', 'ABORT', { verb: 'rollback' }],
      ['postgres', "PREPARE TRANSACTION 'x'", { verb: 'commit' }],
      ['postgres', "ROLLBACK PREPARED 'x'", undefined],
      ['mysql', 'SET TRANSACTION READ ONLY; START TRANSACTION', { verb: 'begin', readOnly: true }],
      ['mysql', "SET @@tx_isolation = 'SERIALIZABLE'", { verb: 'configure', serializable: true }],
      ['mysql', 'SET SESSION TRANSACTION READ ONLY', undefined],
      ['mysql', "XA START 'x'", { verb: 'begin' }],
      ['mysql', "XA END 'x'", undefined],
      ['mysql', "XA COMMIT 'x' ONE PHASE", { verb: 'commit' }],
    ],
  );
});

const BODIES = [
  [
    'postgres',
    'CREATE FUNCTION f() RETURNS int BEGIN ATOMIC SELECT CASE WHEN a THEN 1 END; RETURN CASE WHEN a THEN 1 END; END',
  ],
  ['postgres', 'CREATE PROCEDURE p() BEGIN ATOMIC END'],
  ['postgres', 'CREATE FUNCTION f() RETURNS void SET search_path = a AS $$ BEGIN; SET x = 1; $$ LANGUAGE sql'],
  ['postgres', 'CREATE RULE r AS ON INSERT TO a DO (DELETE FROM b; NOTIFY c)'],
  ['mysql', "BEGIN NOT ATOMIC DECLARE x int; SET x = REPEAT('a', 2); BEGIN END; SELECT begin, end FROM a; END"],
  ['mysql', 'IF a THEN SET x = IF(a, 1, 2); ELSEIF b THEN BEGIN SET x = 1; END; ELSE SET x = 2; END IF'],
  ['mysql', 'CREATE TRIGGER t BEFORE INSERT ON a FOR EACH ROW SET NEW.begin = 1'],
  ['mysql', 'CREATE TRIGGER t BEFORE UPDATE ON a FOR EACH ROW IF NEW.x THEN SET @a = 1; SET @b = 2; END IF'],
  ['mysql', 'CREATE DEFINER=u@h PROCEDURE p(begin int) l: BEGIN START TRANSACTION; SET sql_mode = 1; END l'],
  ['mysql', 'CREATE PROCEDURE p() BEGIN REPEAT SET x = 1; UNTIL x END REPEAT; l: WHILE x DO LEAVE l; END WHILE; END'],
  ['mysql', 'CREATE PROCEDURE p() BEGIN CASE x WHEN 1 THEN LOOP DO 1; END LOOP; WHEN 2 THEN BEGIN END; END CASE; END'],
  [
    'mysql',
    "CREATE PROCEDURE p() BEGIN DECLARE EXIT HANDLER FOR NOT FOUND, SQLSTATE '1' BEGIN ROLLBACK; END; DO 1; END",
  ],
  ['mysql', 'CREATE PROCEDURE p() DROP TABLE IF EXISTS a'],
  ['mysql', "CREATE FUNCTION IF NOT EXISTS f() RETURNS int BEGIN SELECT GET_LOCK('a', 1) INTO @a; RETURN 1; END"],
  ['mysql', 'CREATE EVENT e ON SCHEDULE EVERY 1 DAY DO BEGIN DELETE FROM a; COMMIT; END'],
] as const;

describe('the statements inside a body are not those of the text', () => {
  itGives(
    ({ access, single, control, holds, leavesSettings }) => ({ access, single, control, holds, leavesSettings }),
    BODIES.map(([dialect, sql]) => [dialect, sql, { access: 'write', single: true, holds: [], leavesSettings: false }]),
  );
});

describe('a statement after a body is seen', () => {
  itGives(
    ({ control }) => control?.verb,
    BODIES.map(([dialect, sql]) => [dialect, `${sql}; BEGIN`, 'begin']),
  );
});

describe('holds', () => {
  itGives(
    ({ holds }) => holds.map(({ action, kind, name }) => `${action} ${kind} ${name}`.trim()),
    [
      ['both', 'CREATE TEMPORARY TABLE IF NOT EXISTS T (a int)', ['take temp-table t']],
      ['both', 'CREATE TABLE temp (a int)', []],
      ['both', 'DROP TABLE a, b', ['release temp-table a', 'release temp-table b']],
      ['both', 'DEALLOCATE PREPARE s', ['release prepared s']],
      [
        'postgres',
        'SELECT pg_advisory_lock( 1,f(2, 3) ), pg_advisory_unlock(1, f(2, 3))',
        ['take lock 1, f(2, 3)', 'release lock 1, f(2, 3)'],
      ],
      ['postgres', 'SELECT pg_try_advisory_lock($1)', ['take lock $1']],
      ['postgres', 'SELECT pg_advisory_unlock_all()', ['release-all lock']],
      ['postgres', 'SELECT pg_advisory_xact_lock(1); LOCK TABLE a', []],
      ['postgres', 'EXPLAIN SELECT pg_advisory_lock(1); CREATE VIEW v AS SELECT pg_advisory_lock(1)', []],
      ['postgres', 'CREATE TEMP TABLE t (a int) ON COMMIT DROP', []],
      ['postgres', 'CREATE LOCAL TEMP TABLE t ON COMMIT DELETE ROWS AS SELECT 1', ['take temp-table t']],
      ['postgres', 'CREATE TABLE pg_temp.t (); SELECT 1 INTO TEMP u', ['take temp-table t', 'take temp-table u']],
      ['postgres', 'DECLARE c CURSOR WITHOUT HOLD FOR SELECT 1', []],
      [
        'postgres',
        'DECLARE c NO SCROLL CURSOR WITH HOLD FOR SELECT 1; CLOSE c; CLOSE ALL',
        ['take cursor c', 'release cursor c', 'release-all cursor'],
      ],
      ['postgres', 'LISTEN a; UNLISTEN a; UNLISTEN *', ['take listen a', 'release listen a', 'release-all listen']],
      ['postgres', 'PREPARE s (int) AS SELECT $1; DEALLOCATE ALL', ['take prepared s', 'release-all prepared']],
      [
        'postgres',
        'DISCARD ALL',
        'lock table-lock temp-table cursor listen variable prepared autocommit'
          .split(' ')
          .map((kind) => `release-all ${kind}`),
      ],
      [
        'mysql',
        "SELECT GET_LOCK('K', 10); DO RELEASE_LOCK('K'), RELEASE_ALL_LOCKS()",
        ["take lock 'K'", "release lock 'K'", 'release-all lock'],
      ],
      ['mysql', 'LOCK TABLES a WRITE; UNLOCK TABLES', ['take table-lock', 'release-all table-lock']],
      ['mysql', 'FLUSH TABLES WITH READ LOCK', ['take table-lock']],
      ['mysql', 'BACKUP STAGE START; BACKUP STAGE END', ['take lock backup stage', 'release lock backup stage']],
      ['mysql', 'DROP TEMPORARY TABLE t', ['release temp-table t']],
      ['mysql', 'HANDLER s.t OPEN; HANDLER t READ FIRST; HANDLER t CLOSE', ['take cursor t', 'release cursor t']],
      ['mysql', "PREPARE s FROM 'SELECT 1'; DROP PREPARE s", ['take prepared s', 'release prepared s']],
      ['mysql', 'SET @a = 1, @`b c` = 2', ['take variable']],
      ['mysql', 'SELECT @a:=1', ['take variable']],
      ['mysql', 'SELECT 1 INTO @a', ['take variable']],
      ['mysql', 'CALL p(1, @out)', ['take variable']],
      ['mysql', "SELECT @a = 1; CREATE USER 'a'@'b'", []],
      ['mysql', 'SET autocommit = 0; SET @@session.autocommit = ON', ['take autocommit', 'release autocommit']],
      ['mysql', 'SET autocommit = 1 - 1', ['take autocommit']],
    ],
  );
});

describe('settings that can be sent again', () => {
  const sets = (names: string[] | undefined, relative = false) => ['primary-read', { names, relative }, false];
  itGives(
    ({ access, setting, leavesSettings }) => [access, setting, leavesSettings],
    [
      ['both', 'SET ROLE a', sets(['role'])],
      ['postgres', 'SET SESSION Search_Path TO a, b', sets(['search_path'])],
      [
        'postgres',
        "SET client_min_messages TO warning; SET TIME ZONE INTERVAL '+00:00' HOUR TO MINUTE;",
        sets(['client_min_messages', 'timezone']),
      ],
      [
        'postgres',
        "SET SCHEMA 'a'; SET NAMES 'utf8'; SET local.tenant = 1",
        sets(['search_path', 'client_encoding', 'local.tenant']),
      ],
      ['postgres', 'SET SESSION AUTHORIZATION a', sets(['session_authorization'])],
      ['postgres', 'SET SESSION CHARACTERISTICS AS TRANSACTION READ ONLY', sets(['default_transaction_read_only'])],
      ['postgres', 'RESET TIME ZONE; RESET ALL', sets(['timezone', 'all'])],
      [
        'postgres',
        "SELECT pg_catalog.set_config('A.b', $1, false) AS x, set_config('c.d', '', false)",
        sets(['a.b', 'c.d']),
      ],
      ['postgres', 'SELECT set_config($1, $2, $3)', sets(undefined)],
      ['postgres', "SELECT set_config('a.b', current_setting('a.b') || 'x', false)", sets(['a.b'], true)],
      [
        'mysql',
        "SET NAMES utf8mb4 COLLATE utf8mb4_bin, LOCAL time_zone = ?, @@session.`sql_mode` := ''",
        sets(['names', 'time_zone', 'sql_mode']),
      ],
      ['mysql', "SET sql_mode = (SELECT CONCAT(@@sql_mode, ',ANSI'))", sets(['sql_mode'], true)],
      ['mysql', 'SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED', sets(['transaction_isolation'])],
      ['mysql', '/*!40101 SET CHARACTER SET utf8 */', sets(['names'])],
      ['mysql', 'USE app', sets(['database'])],
      ['mysql', 'SET ?? = 1', sets(undefined)],
    ],
  );
});

describe('whether other texts leave settings behind', () => {
  itGives(
    ({ setting, leavesSettings }) => setting ?? leavesSettings,
    [
      ['both', 'SET x = 1; SELECT 1', true],
      ['both', 'UPDATE a SET x = 1', false],
      ['both', 'SET TRANSACTION READ ONLY', false],
      ['postgres', "SET LOCAL x = 1; SET CONSTRAINTS ALL DEFERRED; SELECT set_config('a.b', $1, TRUE)", false],
      ['postgres', "SELECT set_config('a.b', 'c', false), 1", true],
      ['postgres', "SELECT 1, set_config('a.b', 'c', false)", true],
      ['postgres', "SELECT set_config('a.b', name, false) FROM items", true],
      ['postgres', "SELECT set_config('a.b', (SELECT name FROM items), false)", true],
      ['postgres', "SELECT set_config('a.b', random()::text, false)", true],
      ['postgres', 'DISCARD ALL', true],
      ['mysql', 'SET sql_mode = @saved', true],
      ['mysql', "SET @a = 1, sql_mode = ''", true],
      ['mysql', 'SET insert_id = 5', true],
      ['mysql', 'SELECT 1; SET TRANSACTION READ ONLY', true],
      ['mysql', 'SET autocommit = 1', false],
      ['mysql', 'SET GLOBAL a = 1, b = 2', false],
      ['mysql', 'SET STATEMENT a = 1 FOR SELECT 1', false],
      ['mysql', '/*!40101 SET a=1 */; /*!40102 SET b=1 */; /*!40103 SET c=1 */; /*!40104 SET d=1 */', true],
    ],
  );
});

describe('questions about an earlier statement', () => {
  itGives(
    ({ looksBack }) => looksBack,
    [
      ['postgres', "SELECT currval('s')", 'currval'],
      ['postgres', "SELECT nextval('s'), currval('s')", undefined],
      ['postgres', 'INSERT INTO a VALUES (1); SELECT lastval()', undefined],
      ['mysql', 'INSERT INTO a VALUES (last_insert_id())', 'LAST_INSERT_ID()'],
      ['mysql', 'SELECT 1; SELECT @@identity', 'LAST_INSERT_ID()'],
      ['mysql', 'INSERT INTO a VALUES (1); SELECT LAST_INSERT_ID()', undefined],
      ['mysql', 'UPDATE a SET n = LAST_INSERT_ID(n + 1)', undefined],
      ['mysql', 'SELECT FOUND_ROWS()', 'FOUND_ROWS()'],
      ['mysql', 'SELECT ROW_COUNT()', 'ROW_COUNT()'],
      ['mysql', 'SHOW COUNT(*) WARNINGS', 'SHOW WARNINGS'],
      ['mysql', 'DELETE FROM a; SHOW WARNINGS', undefined],
    ],
  );
});
