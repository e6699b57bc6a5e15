import { ADMIN, APP, DATABASE } from '../../servers/accounts.js';
import type { Cluster, Server } from '../../servers/index.js';
import { openDriverPool } from './sides.js';

export interface RunningStatement {
  connectionId: number;
  /** Differs for each run of a statement, on the same connection too. */
  runId: string;
  text: string;
}

const RUNNING_SQL = {
  postgres: `SELECT pid AS "connectionId", pid || ' ' || query_start AS "runId", query AS text
             FROM pg_stat_activity WHERE usename = $1 AND state = 'active'`,
  mysql: `SELECT id AS connectionId, query_id AS runId, info AS text
          FROM information_schema.processlist WHERE user = ? AND info IS NOT NULL`,
};

export async function findRunning(server: Server, ...pieces: string[]): Promise<RunningStatement[]> {
  const running = await server.admin<RunningStatement>(RUNNING_SQL[server.engine], [APP.user]);
  return running.filter(({ text }) => pieces.every((piece) => text.includes(piece)));
}

export async function kill(server: Server, id: number, what: 'statement' | 'connection'): Promise<void> {
  const sql = {
    postgres: { statement: `SELECT pg_cancel_backend(${id})`, connection: `SELECT pg_terminate_backend(${id})` },
    mysql: { statement: `KILL QUERY ${id}`, connection: `KILL CONNECTION ${id}` },
  };
  await server.admin(sql[server.engine][what]).catch((error) => {
    if (error.code !== 'ER_NO_SUCH_THREAD') throw error;
  });
}

/** Nobody can read or write the table, on any node, while `body` runs. */
export function withTableLocked(cluster: Cluster, table: string, body: () => Promise<unknown>): Promise<unknown> {
  const { engine, primary, servers } = cluster;
  const lock = async ([server, ...rest]: Server[]): Promise<unknown> => {
    if (!server) return cluster.caughtUp().then(body);
    const endpoint = { ...ADMIN, host: server.node.host, port: server.directPort, database: DATABASE };
    const pool = openDriverPool(engine, endpoint);
    try {
      return await pool.transaction(async (query) => {
        await query(engine === 'postgres' ? `LOCK TABLE ${table}` : `LOCK TABLES ${table} WRITE`);
        return lock(rest);
      });
    } finally {
      await pool.end();
    }
  };
  // PostgreSQL's standbys replay the lock.
  return lock(engine === 'postgres' ? [primary] : servers);
}

/** While it is on, the app's open connections stay and no further one is let in, on any node. */
export async function limitConnections(cluster: Cluster, limited: boolean): Promise<void> {
  await cluster.primary.admin(
    cluster.engine === 'postgres'
      ? `ALTER ROLE ${APP.user} CONNECTION LIMIT ${limited ? 1 : -1}`
      : `ALTER USER ${APP.user} WITH MAX_USER_CONNECTIONS ${limited ? -1 : 0}`,
  );
  await cluster.caughtUp();
}
