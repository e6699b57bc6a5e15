import type { QueryResult as PgResult } from 'pg';
import type { Connection } from '../connection.js';
import type { ConnectRequest, Engine } from '../engine.js';
import type { QueryResult } from '../query-result.js';
import { connect } from './connect.js';
import { diagnoseConnect } from './connect-errors.js';
import { PostgresInspector } from './inspector.js';
import { loadDriver } from './load-driver.js';

export function createPostgresEngine(): Engine {
  const driver = loadDriver();
  const withoutOptions = new Set<string>();
  let serverVersion: string | undefined;
  return {
    dialect: 'postgres',
    transactionalSettings: true,
    serializableOnReplica: false,
    get serverVersion(): string | undefined {
      return serverVersion;
    },
    async connect(request: ConnectRequest): Promise<Connection> {
      const connection = await connect(driver, request, withoutOptions);
      serverVersion = connection.serverVersion;
      return connection;
    },
    diagnoseConnect,
    inspect: (connection) => new PostgresInspector(connection),
    activitySql,
    beginStatements: (isolation, readOnly) => [
      `BEGIN${isolation ? ` ISOLATION LEVEL ${isolation.toUpperCase()}` : ''}${readOnly ? ' READ ONLY' : ''}`,
    ],
    wasRolledBack: (answer) => (answer as PgResult).command === 'ROLLBACK',
    toResults: (answer, node) =>
      Array.isArray(answer) ? answer.map((result) => toResult(result, node)) : [toResult(answer as PgResult, node)],
  };
}

function toResult({ rows, rowCount, fields }: PgResult, node: string): QueryResult {
  return { rows, rowCount: rowCount ?? rows.length, fields, insertId: undefined, node };
}

/** A backend that is blocked while it sends rows is still `active`. Without `track_activities` the state is `disabled`. */
function activitySql(backendIds: readonly number[]): string {
  return `SELECT pid AS id, CASE WHEN state LIKE 'idle%' THEN 0 ELSE 1 END AS running
    FROM pg_catalog.pg_stat_activity WHERE pid IN (${[0, ...backendIds].map(Number).join(', ')})`;
}
