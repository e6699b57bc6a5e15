import type { Connection } from '../../engines/connection.js';
import { OptionalQuery } from '../../engines/optional-query.js';
import type { ServerFacts } from './server-facts.js';

const FACTS_SQL = `SELECT quote_ident(current_user) AS login, datname,
  current_setting('max_connections')::int - CASE WHEN rolsuper THEN 0
    ELSE current_setting('superuser_reserved_connections')::int
      + coalesce(current_setting('reserved_connections', true)::int, 0) END AS server_limit,
  CASE WHEN NOT rolsuper THEN rolconnlimit END AS login_limit,
  CASE WHEN NOT rolsuper THEN datconnlimit END AS database_limit,
  pg_has_role('pg_read_all_stats', 'USAGE') AS monitors,
  (SELECT string_agg(oid::regprocedure::text, ', ' ORDER BY proname) FROM pg_proc
    WHERE proname ~ '^pg_(control_|current_wal_|last_wal_|last_xact_replay_|walfile_name$|stat_get_wal_receiver$)'
    AND NOT has_function_privilege(oid, 'EXECUTE')) AS forbidden
  FROM pg_roles, pg_database WHERE rolname = session_user AND datname = current_database()`;

const PAUSED_SQL = 'SELECT CASE WHEN pg_is_in_recovery() THEN pg_is_wal_replay_paused() END AS paused';

export async function askPostgresFacts(connection: Connection): Promise<ServerFacts> {
  const [row = {}] = await connection.ask(FACTS_SQL);
  const [replay] = (await new OptionalQuery(connection).ask(PAUSED_SQL)) ?? [];
  const replayPaused = replay?.paused === 't';
  return {
    connectionLimits: [
      { setting: 'max_connections less the reserved ones', count: Number(row.server_limit) },
      { setting: `CONNECTION LIMIT of role ${row.login}`, count: Number(row.login_limit) },
      { setting: `CONNECTION LIMIT of database ${row.datname}`, count: Number(row.database_limit) },
    ],
    replayPaused,
    missingGrant: row.monitors === 't' ? undefined : `GRANT pg_monitor TO ${row.login};`,
    remedies: {
      positions: row.forbidden
        ? `On the primary, in this database, run: GRANT EXECUTE ON FUNCTION ${row.forbidden} TO ${row.login};`
        : "If the service has no WAL functions, as on Aurora, set consistency.stickyMs above the replicas' usual lag.",
      stopped: replayPaused
        ? 'Run there: SELECT pg_wal_replay_resume();'
        : "Check its primary_conninfo, its replication slot and the primary's pg_hba.conf. Its log names the cause.",
      writableReplica:
        'If it was promoted on purpose, list it under replication.write. Otherwise rebuild it as a standby, with pg_rewind or pg_basebackup.',
      readOnlyPrimary:
        'Look for default_transaction_read_only on the server, the database and the role. To clear the first: ALTER SYSTEM RESET default_transaction_read_only; SELECT pg_reload_conf();',
    },
  };
}
