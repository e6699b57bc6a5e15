import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { classify } from '../../src/sql/classify.js';
import { type Cluster, ENGINES, startCluster } from '../../tools/servers/index.js';
import { ACCESS_CASES } from './access-cases.js';
import routingCases from './routing-cases.json';

/** PostgreSQL marks these volatile, but they only read or compute. */
const HARMLESS_VOLATILE = new RegExp(
  `^(${`amvalidate array_(sample|shuffle) clock_timestamp current_query currtid2 gen_random_uuid lo_get plpgsql_validator
    random(_normal)? timeofday uuidv[47] pg_(get|ls|is|last|control|read|partition|stat_get)_.* pg_.*_(size|version)
    pg_sleep.* pg_available_wal_summaries pg_current_logfile pg_hba_file_rules pg_ident_file_mappings pg_jit_available
    pg_isolation_test_session_is_blocked pg_show_all_file_settings pg_wal_summary_contents pg_xact_commit_timestamp.*
    pg_stat_(clear_snapshot|file|force_next_flush|have_stats)`.replace(/\s+/g, '|')})$`,
);

describe.each(ENGINES)('on a real %s replica', (engine) => {
  let cluster: Cluster;

  beforeAll(async () => {
    cluster = await startCluster(engine, { replicas: 1, hops: false });
    for (const sql of routingCases[engine].setup) await cluster.primary.admin(sql);
    if (engine === 'mysql') await cluster.primary.admin('ALTER TABLE words ADD nextval int');
    await cluster.caughtUp();
  });

  afterAll(() => cluster?.stop());

  // MariaDB's read_only does not bind the administrator, but a read-only transaction does.
  const run = (sql: string) =>
    cluster.replicas[0].admin(engine === 'mysql' ? `START TRANSACTION READ ONLY; ${sql}` : sql);

  it('every read runs where a write is refused', async () => {
    await expect(run('DELETE FROM notes')).rejects.toThrow(/read.only/i);
    const failures: string[] = [];
    for (const sql of [...ACCESS_CASES[engine].read, ...routingCases[engine].replica]) {
      await run(sql).catch((error) => failures.push(`${sql}: ${error.message}`));
    }
    expect(failures).toEqual([]);
  });

  if (engine === 'mysql') {
    it.each([
      ['NO_BACKSLASH_ESCAPES', "SELECT 'a\\'; DELETE FROM notes; '"],
      ['ANSI_QUOTES', `SELECT 'x\\'', 1 AS "a\\"; DELETE FROM notes; -- "`],
    ])('a text that writes only under %s is a write', async (mode, sql) => {
      await run(sql);
      await expect(run(`SET sql_mode = '${mode}'; ${sql}`)).rejects.toThrow(/read.only/i);
      expect(classify(sql, engine).access).toBe('write');
    });
    return;
  }

  it('no volatile built-in is taken for a read unless it is harmless, and none for deterministic', async () => {
    const volatile = await cluster.replicas[0].admin<{ name: string }>(`
      SELECT DISTINCT proname::text AS name FROM pg_proc
      WHERE provolatile = 'v' AND pronamespace = 'pg_catalog'::regnamespace
        AND NOT 'internal'::regtype = ANY (proargtypes)
        AND prorettype NOT IN ('trigger'::regtype, 'event_trigger'::regtype, 'language_handler'::regtype)
      ORDER BY 1`);
    const calls = volatile.map(({ name }) => ({ name, ...classify(`SELECT ${name}()`, engine) }));
    expect(calls.length).toBeGreaterThan(150);
    expect(calls.filter(({ deterministic }) => deterministic).map(({ name }) => name)).toEqual([]);
    const reads = calls.filter(({ access }) => access === 'read').map(({ name }) => name);
    expect(reads.filter((name) => !HARMLESS_VOLATILE.test(name))).toEqual([]);
  });
});
