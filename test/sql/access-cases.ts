import type { Access, SqlDialect } from '../../src/sql/statement.js';

/** One statement a line. Backslashes are literal; `~` stands for a backtick. */
function lines(strings: TemplateStringsArray): string[] {
  return strings.raw.join('').replaceAll('~', '`').trim().split(/\n\s*/);
}

const READS = lines`
  VALUES (1), (2)
  ((SELECT 1)) UNION ALL (SELECT 2);;
  WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 3) SELECT * FROM n
  SELECT 1; SELECT 2
  SELECT 'it''s; DELETE FROM notes'
  SELECT 1 /* ; DELETE FROM notes */
  SELECT 1 -- ; DELETE FROM notes
  SELECT /*+ FOR UPDATE */ 1
  SELECT REPLACE(name, 'a', 'b'), SUBSTRING(name FROM 1 FOR 2) FROM items
  SELECT SUBSTRING('abc' FROM 1 FOR share) FROM (SELECT 1 AS share) s
  SELECT w.update, w.delete, nextval FROM words w
  SELECT 1 AS begin, 2 AS commit, 3 AS next, 4 AS value, 5 AS merge
  SELECT EXTRACT(YEAR FROM now()), 1.5e3, .5
  SELECT id AS größe FROM items
`;

const PRIMARY_READS = lines`
  select * from items for/**/update
  SELECT * FROM (SELECT * FROM items FOR UPDATE) i
  SELECT ((SELECT id FROM items) LIMIT 1 FOR UPDATE)
  WITH a AS (SELECT * FROM items FOR SHARE) SELECT * FROM a
  SELECT * FROM items WHERE id = 1.0FOR UPDATE
  SELECT * FROM items WHERE id = 1e0FOR UPDATE
  EXPLAIN DELETE FROM notes
  BEGIN; SELECT 1; COMMIT
  LOCK TABLE items
`;

const WRITES = [
  ...['', ' \n', ';', '/* only */', '-- only', "SELECT 'open", 'SELECT "open', 'SELECT 1 /* open'],
  ...lines`
    frobnicate
    SELECT 1) FOR UPDATE
    SELECT (1; DELETE FROM notes
    SELECT 1 AS; DELETE FROM notes
    SHOW x; DELETE FROM notes
    WITH a AS (SELECT 1) DELETE FROM notes
    WITH a (n) AS (SELECT 1), b AS (SELECT 2) UPDATE notes SET body = ''
    SELECT nextval(ticket)
    SELECT * FROM items i JOIN notes n ON n.id = setval(ticket, 1)
    SELECT * FROM items LIMIT nextval(ticket)
    CALL p()
    TRUNCATE notes
    GRANT SELECT ON items TO app
    ANALYZE TABLE items
    EXPLAIN ANALYZE UPDATE notes SET body = ''
    EXECUTE s
    BEGIN; DELETE FROM notes; COMMIT
  `,
];

/** The reads also run on real replicas, after the setup of routing-cases.json. */
export const ACCESS_CASES: Record<SqlDialect, Record<Access, string[]>> = {
  postgres: {
    read: [
      ...READS,
      "SELECT E'a'\n'\\'; DELETE FROM notes; --'",
      "SELECT E'a' -- note\r'\\'; DELETE FROM notes; --'",
      ...lines`
        SELECT 1 /* a /* b */ ; DELETE FROM notes */
        SELECT $a$ $$; DELETE FROM notes; $b$ $a$
        SELECT 1 AS a$$, 2 AS b$$
        SELECT E'a\'; DELETE FROM notes', e'\\'
        SELECT 'C:\', 'D:\'
        SELECT name FROM items WHERE name LIKE 'a' ESCAPE '\'
        SELECT U&'d\0061t', U&'d!0061t' UESCAPE '!', U&"n\0061me" FROM items
        SELECT 1 AS into, 2 AS for, 3 update, 4 table FROM items
        SELECT (update), count(delete) FROM words GROUP BY update
        SELECT 5 # 3, @ -1, '{}'::jsonb ? 'a', ARRAY[1, 2]
        SELECT random(), pg_sleep(0), current_setting('port'), inet_server_port(), pg_backend_pid()
        SELECT pg_is_in_recovery(), pg_last_wal_replay_lsn(), pg_relation_size('items'), gen_random_uuid()
        SELECT now()::timestamp with time zone, g FROM generate_series(1, 2) WITH ORDINALITY AS g
        EXPLAIN (ANALYZE, FORMAT JSON) SELECT * FROM items
        EXPLAIN ANALYZE VERBOSE (SELECT 1)
        SHOW ALL
        COPY (SELECT 1 WHERE false) TO STDOUT
      `,
    ],
    'primary-read': [
      ...PRIMARY_READS,
      'SELECT * FROM items -- note\rFOR UPDATE',
      ...lines`
        SELECT * FROM items FOR NO KEY UPDATE OF items NOWAIT
        SELECT pg_advisory_xact_lock(1)
        SELECT pg_catalog.pg_advisory_lock(1)
        SELECT currval('ticket')
        SELECT txid_current()
        SELECT pg_current_wal_lsn()
        SELECT * FROM pg_stat_replication
        SELECT * FROM pg_temp.t
        SELECT set_config('a.b', 'c', true)
        SET LOCAL search_path = a
        SET CONSTRAINTS ALL DEFERRED
        EXPLAIN (ANALYZE off) DELETE FROM notes
        DECLARE c CURSOR FOR SELECT 1
        FETCH 10 FROM c
        PREPARE s AS DELETE FROM notes
        LISTEN jobs
      `,
    ],
    write: [
      ...WRITES,
      ...lines`
        SELECT $a$ open $b$
        SELECT 1 /* /* */
        SELECT 1into copy
        SELECT $1into copy
        SELECT 1 table INTO copy
        SELECT 1 table, 1 + nextval('ticket')
        SELECT 'a\'; DELETE FROM notes; --'
        SELECT 'a\' AS b, '; DELETE FROM notes; --'
        SELECT "nextval"('ticket')
        SELECT U&"nextva\006c"('ticket')
        SELECT U&"nextva!006c" UESCAPE '!' ('ticket')
        SELECT app.pg_catalog . NEXTVAL /**/ ('ticket')
        SELECT * FROM nextval('ticket')
        SELECT * FROM items, LATERAL nextval('ticket')
        SELECT * FROM ROWS FROM (abs(1), nextval('ticket'))
        SELECT * FROM items OFFSET nextval('ticket')
        WITH a AS MATERIALIZED (INSERT INTO notes VALUES (1) RETURNING id) SELECT 1
        WITH a AS (SELECT 1), b AS NOT MATERIALIZED (DELETE FROM notes) TABLE a
        WITH recursive AS (DELETE FROM notes) SELECT 1
        WITH a AS (WITH b AS (SELECT 1) DELETE FROM notes) SELECT 1
        WITH RECURSIVE a AS (SELECT 1) SEARCH DEPTH FIRST BY x, y SET o, b AS (DELETE FROM notes) SELECT 1
        (WITH a AS (DELETE FROM notes) SELECT 1)
        MERGE INTO notes USING items ON true WHEN MATCHED THEN DELETE
        SELECT lo_unlink(1)
        SELECT pg_terminate_backend(1)
        SELECT pg_create_physical_replication_slot('s')
        SELECT * FROM pg_logical_slot_get_changes('s', NULL, NULL)
        SELECT ext.dblink_exec('DELETE FROM notes')
        SELECT query_to_xml('SELECT 1', true, true, '')
        EXPLAIN (VERBOSE, "analyze" true) DELETE FROM notes
        EXPLAIN ANALYSE CREATE TABLE t AS SELECT 1
        COPY notes FROM STDIN
        COPY notes TO '/tmp/notes'
        COPY (DELETE FROM notes RETURNING id) TO STDOUT
        DO $$ BEGIN END $$
        NOTIFY jobs
        COMMIT PREPARED 'x'
        ALTER SYSTEM SET work_mem = '1MB'
      `,
    ],
  },
  mysql: {
    read: [
      ...READS,
      'SELECT 1 # note\r; DELETE FROM notes',
      'SELECT 1 --\t; DELETE FROM notes',
      ...lines`
        SELECT 'it\'s', 'Bob\'s; delete it', "say \"hi\"; update"
        SELECT 'a\\', '\\\''
        SELECT 1 AS ~a~~; DELETE FROM notes\~
        SELECT 1into FROM (SELECT 1 AS 1into) t
        SELECT t.1e0into, t.into FROM (SELECT 1 AS ~1e0into~, 2 AS ~into~) t
        SELECT 1 AS $$, \N, 0x1F, _utf8mb4'a'
        SELECT /*! STRAIGHT_JOIN */ /*!40001 SQL_NO_CACHE */ * FROM items
        SELECT SLEEP(0), @@port, @@global.read_only, CONNECTION_ID(), RAND(), UUID()
        SELECT INSERT('abc', 1, 1, 'x'), TRUNCATE(1.5, 0), (REPLACE('a', 'a', 'b'))
        SELECT SQL_CALC_FOUND_ROWS * FROM items LIMIT 1
        SET STATEMENT max_statement_time = 1, sql_mode = '' FOR SELECT 1
        ANALYZE FORMAT=JSON SELECT * FROM items
        EXPLAIN EXTENDED SELECT 1
        DESCRIBE items
        DESC items id
        SHOW CREATE TABLE items
        SHOW FULL COLUMNS FROM items WHERE Field = 'id'
        SHOW GLOBAL STATUS LIKE 'Uptime'
        SHOW GRANTS FOR CURRENT_USER
        SHOW SLAVE STATUS
      `,
    ],
    'primary-read': [
      ...PRIMARY_READS,
      ...lines`
        SELECT 1--1 FOR UPDATE
        SELECT 1 /* /* */ FOR UPDATE
        SELECT * FROM items /*M!100100 FOR UPDATE */
        SELECT * FROM items FOR /*!99999 x */ UPDATE
        SELECT * FROM items /*!FOR*/ /*!50000UPDATE*/
        SELECT \NFOR UPDATE
        SELECT @a
        SELECT IS_FREE_LOCK('k')
        SELECT ~get_lock~ ('k', 0)
        SELECT LAST_INSERT_ID(5)
        SELECT PREVIOUS VALUE FOR ticket
        SHOW MASTER STATUS
        SHOW BINARY LOGS
        SHOW SLAVE HOSTS
        SHOW FULL PROCESSLIST
        SHOW SESSION STATUS
        SHOW TABLES WHERE GET_LOCK('k', 0)
        EXPLAIN FOR CONNECTION 5
        XA RECOVER
      `,
    ],
    write: [
      ...WRITES,
      ...lines`
        SELECT ~open
        SELECT 1 /*! + 1
        SELECT $$; DELETE FROM notes; $$
        SELECT 'a\'; DELETE FROM notes; -- '
        SELECT 'a\'; DELETE FROM notes; '
        SELECT 'x\'', 1 AS "a\"; DELETE FROM notes; -- "
        SELECT 1 /*!99999 ' */; DELETE FROM notes; -- ' */
        SELECT 1 /*M! ' */ /*!50000 ; DELETE FROM notes */ -- ' */
        SELECT 1 /*!50001 +1 */ /*!50002 +1 */ /*!50003 +1 */ /*!50004 +1 */
        /*!40000 DELETE FROM notes */
        SELECT 1.into OUTFILE '/tmp/x'
        SELECT * FROM items INTO DUMPFILE '/tmp/x'
        SELECT ticket.nextval
        SELECT app.ticket.NEXTVAL FROM dual
        SELECT group_replication_set_as_primary('x')
        ANALYZE DELETE FROM notes
        SET STATEMENT max_statement_time = 1 FOR UPDATE notes SET body = ''
        SET GLOBAL read_only = 1
        SET sql_mode = '', @@GLOBAL.read_only = 1
        SET PERSIST max_connections = 10
        SET GLOBAL TRANSACTION READ ONLY
        SET PASSWORD = 'x'
        SET DEFAULT ROLE a
        SET @a = NEXT VALUE FOR ticket
        DO 1
        RESET MASTER
        START SLAVE
        XA PREPARE 'x'
        LOAD DATA INFILE 'x' INTO TABLE notes
        BEGIN NOT ATOMIC SELECT 1; END
      `,
    ],
  },
};
