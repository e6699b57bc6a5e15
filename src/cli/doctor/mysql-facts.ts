import type { Connection } from '../../engines/connection.js';
import { OptionalQuery } from '../../engines/optional-query.js';
import type { Report } from '../../engines/report.js';
import { type ServerFacts, STICKY_REMEDY } from './server-facts.js';

const FACTS_SQL = `SELECT VERSION() AS version, CURRENT_USER() AS login, CONCAT(@@hostname, ':', @@port) AS label,
  @@max_connections AS server_limit, @@session.max_user_connections AS login_limit`;

/** SHOW leaves out the names that a server lacks, where SELECT would fail. */
const VARIABLES_SQL = `SHOW GLOBAL VARIABLES WHERE Variable_name IN ('aurora_version', 'group_replication_group_name',
  'rpl_semi_sync_master_enabled', 'rpl_semi_sync_source_enabled')`;
const STATUS_SQL = "SHOW GLOBAL STATUS WHERE Variable_name LIKE 'wsrep%' OR Variable_name LIKE 'rpl_semi_sync%'";

type Values = Readonly<Record<string, string | undefined>>;

/** By lower-case name, with MySQL 8's `source` spelled `master`. */
async function show(connection: Connection, sql: string): Promise<Values> {
  const rows = (await new OptionalQuery(connection).ask(sql)) ?? [];
  const nameOf = (name: unknown): string => String(name).toLowerCase().replace('_source_', '_master_');
  return Object.fromEntries(rows.map((row) => [nameOf(row.Variable_name), row.Value ?? undefined]));
}

/** A Galera node outside the quorum still answers SHOW. A server without Galera is not `wsrep_ready` either. */
export async function lacksQuorum(connection: Connection): Promise<boolean> {
  const status = await show(connection, STATUS_SQL);
  return Boolean(status.wsrep_provider_name) && status.wsrep_ready === 'OFF';
}

export async function askMySqlFacts(connection: Connection, { replication }: Report): Promise<ServerFacts> {
  const [row = {}] = (await new OptionalQuery(connection).ask(FACTS_SQL)) ?? [];
  const values = { ...(await show(connection, VARIABLES_SQL)), ...(await show(connection, STATUS_SQL)) };
  const isMariaDb = /mariadb/i.test(String(row.version));
  const account = String(row.login)
    .replaceAll("'", "''")
    .replace(/^(.*)@(.*)$/s, "'$1'@'$2'");
  const isAtLeast = (version: string): boolean =>
    String(row.version).localeCompare(version, 'en', { numeric: true }) >= 0;
  const replica = isAtLeast(isMariaDb ? '10.5.1' : '8.0.22') ? 'REPLICA' : 'SLAVE';
  const privilege = isMariaDb && isAtLeast('10.5.9') ? 'SLAVE MONITOR' : 'REPLICATION CLIENT';
  const group = groupOf(values);
  const missingGrant = replication === 'unknown' && !group ? `GRANT ${privilege} ON *.* TO ${account};` : undefined;
  // Without GTIDs, Oracle's MySQL tells its position only to a login with that privilege.
  const toGetPositions =
    missingGrant && !isMariaDb
      ? `On the primary, run: ${missingGrant}`
      : 'Set log_bin in its configuration file, and restart it.';
  return {
    label: String(row.label),
    connectionLimits: [
      { setting: 'max_connections', count: Number(row.server_limit) },
      { setting: `max_user_connections of ${account}`, count: Number(row.login_limit) },
    ],
    replayPaused: false,
    missingGrant,
    group,
    subscription: undefined,
    withoutStandby: withoutStandby(values),
    canHavePositions: !group,
    remedies: {
      positions: group ? STICKY_REMEDY : toGetPositions,
      stopped: `SHOW ${replica} STATUS there names the cause. Mend it, and run: START ${replica};`,
      writableReplica:
        'Run there: SET GLOBAL read_only = ON; and keep that in its configuration file. If it was promoted on purpose, list it under replication.write.',
      readOnlyPrimary: 'If it is meant to be the primary, run there: SET GLOBAL read_only = OFF;',
      withoutStandby: 'Bring back a replica that has semi-synchronous replication on, or turn that off on the primary.',
    },
  };
}

function groupOf(values: Values): ServerFacts['group'] {
  if (values.wsrep_provider_name) return { id: String(values.wsrep_cluster_state_uuid), allWrite: true };
  const id = values.group_replication_group_name || (values.aurora_version && 'aurora');
  return id ? { id, allWrite: false } : undefined;
}

function withoutStandby(values: Values): ServerFacts['withoutStandby'] {
  if (values.rpl_semi_sync_master_enabled !== 'ON') return undefined;
  if (values.rpl_semi_sync_master_status === 'OFF') return 'gave-up';
  return values.rpl_semi_sync_master_clients === '0' ? 'waits' : undefined;
}
