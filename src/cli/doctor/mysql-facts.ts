import type { Connection } from '../../engines/connection.js';
import type { Report } from '../../engines/report.js';
import type { ServerFacts } from './server-facts.js';

const FACTS_SQL = `SELECT VERSION() AS version, CURRENT_USER() AS login,
  @@max_connections AS server_limit, @@session.max_user_connections AS login_limit`;

export async function askMySqlFacts(connection: Connection, { replication }: Report): Promise<ServerFacts> {
  const [row = {}] = await connection.ask(FACTS_SQL);
  const isMariaDb = /mariadb/i.test(String(row.version));
  const account = String(row.login)
    .replaceAll("'", "''")
    .replace(/^(.*)@(.*)$/s, "'$1'@'$2'");
  const privilege = isMariaDb ? 'SLAVE MONITOR' : 'REPLICATION CLIENT';
  return {
    connectionLimits: [
      { setting: 'max_connections', count: Number(row.server_limit) },
      { setting: `max_user_connections of ${account}`, count: Number(row.login_limit) },
    ],
    replayPaused: false,
    missingGrant: replication === 'unknown' ? `GRANT ${privilege} ON *.* TO ${account};` : undefined,
    remedies: {
      positions: isMariaDb
        ? 'Set log_bin in its configuration file, and restart it.'
        : 'Set enforce_gtid_consistency = ON and gtid_mode = ON on every node.',
      stopped: 'SHOW REPLICA STATUS there names the cause. Mend it, and run: START REPLICA;',
      writableReplica:
        'Run there: SET GLOBAL read_only = ON; and keep that in its configuration file. If it was promoted on purpose, list it under replication.write.',
      readOnlyPrimary: 'If it is meant to be the primary, run there: SET GLOBAL read_only = OFF;',
    },
  };
}
