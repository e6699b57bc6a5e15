import type { Connection, TextRow } from '../../engines/connection.js';
import { OptionalQuery } from '../../engines/optional-query.js';
import { type ServerFacts, STICKY_REMEDY } from './server-facts.js';

const FACTS_SQL = `SELECT quote_ident(current_user) AS login, datname,
  concat(host(inet_server_addr()), ':', current_setting('port')) AS label,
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

/** Without pg_monitor a standby's sync_state is hidden, and it gets the benefit of the doubt. */
const SYNCHRONOUS_SQL = `SELECT current_setting('synchronous_standby_names') AS names,
  (SELECT count(*) FROM pg_stat_replication WHERE coalesce(sync_state, 'sync') IN ('sync', 'quorum')) AS standbys
  WHERE current_setting('synchronous_standby_names') <> '' AND current_setting('synchronous_commit') NOT IN ('local', 'off')`;

/** One that has stopped comes first. A standby has its primary's subscriptions, and runs none. */
const SUBSCRIPTION_SQL = `SELECT quote_ident(subname) AS name, subenabled AS enabled,
  EXISTS (SELECT FROM pg_stat_subscription WHERE subid = s.oid AND pid IS NOT NULL) AS running
  FROM pg_subscription s JOIN pg_database d ON d.oid = subdbid
  WHERE datname = current_database() AND NOT pg_is_in_recovery() ORDER BY running, name LIMIT 1`;

export async function askPostgresFacts(connection: Connection): Promise<ServerFacts> {
  const ask = async (sql: string): Promise<TextRow | undefined> => (await new OptionalQuery(connection).ask(sql))?.[0];
  const row = (await ask(FACTS_SQL)) ?? {};
  const replayPaused = (await ask(PAUSED_SQL))?.paused === 't';
  const synchronous = await ask(SYNCHRONOUS_SQL);
  const subscription = await ask(SUBSCRIPTION_SQL);
  return {
    label: String(row.label),
    connectionLimits: [
      { setting: 'max_connections less the reserved ones', count: Number(row.server_limit) },
      { setting: `CONNECTION LIMIT of role ${row.login}`, count: Number(row.login_limit) },
      { setting: `CONNECTION LIMIT of database ${row.datname}`, count: Number(row.database_limit) },
    ],
    replayPaused,
    missingGrant: row.monitors === 'f' ? `GRANT pg_monitor TO ${row.login};` : undefined,
    group: undefined,
    subscription: subscription && { name: String(subscription.name), running: subscription.running === 't' },
    withoutStandby:
      synchronous && Number(synchronous.standbys) < standbysNeeded(String(synchronous.names)) ? 'waits' : undefined,
    canHavePositions: Boolean(row.forbidden),
    remedies: {
      positions: row.forbidden
        ? `On the primary, in this database, run: GRANT EXECUTE ON FUNCTION ${row.forbidden} TO ${row.login};`
        : STICKY_REMEDY,
      stopped: replayPaused ? 'Run there: SELECT pg_wal_replay_resume();' : howToRestart(subscription),
      withoutStandby: `Bring back the standbys that synchronous_standby_names asks for (${synchronous?.names}), or change that setting.`,
      writableReplica:
        'If it was promoted on purpose, list it under replication.write. Otherwise rebuild it as a standby, with pg_rewind or pg_basebackup.',
      readOnlyPrimary:
        'Look for default_transaction_read_only on the server, the database and the role. To clear the first: ALTER SYSTEM RESET default_transaction_read_only; SELECT pg_reload_conf();',
    },
  };
}

function standbysNeeded(names: string): number {
  return Number(/^\s*(?:(?:first|any)\s+)?(\d+)\s*\(/i.exec(names)?.[1] ?? 1);
}

function howToRestart(subscription: TextRow | undefined): string {
  if (!subscription)
    return "Check its primary_conninfo, its replication slot and the primary's pg_hba.conf. Its log names the cause.";
  return subscription.enabled === 't'
    ? `Its log says why subscription ${subscription.name} fails, such as a conflicting row or a missing column.`
    : `Run there: ALTER SUBSCRIPTION ${subscription.name} ENABLE;`;
}
