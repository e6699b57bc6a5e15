import type { ResultSetHeader } from 'mysql2';
import type { Connection } from '../connection.js';
import type { ConnectRequest, Engine } from '../engine.js';
import type { Field, QueryResult, Row } from '../query-result.js';
import { connect } from './connect.js';
import { diagnoseConnect } from './connect-errors.js';
import { MySqlInspector } from './inspector.js';
import { loadDriver } from './load-driver.js';
import { isSeveral } from './wire.js';

export function createMySqlEngine(): Engine {
  const driver = loadDriver();
  let serverVersion: string | undefined;
  return {
    dialect: 'mysql',
    transactionalSettings: false,
    serializableOnReplica: true,
    get serverVersion(): string | undefined {
      return serverVersion;
    },
    async connect(request: ConnectRequest): Promise<Connection> {
      const connection = await connect(driver, request);
      serverVersion = connection.serverVersion;
      return connection;
    },
    diagnoseConnect,
    inspect: (connection) => new MySqlInspector(connection),
    activitySql,
    beginStatements: (isolation, readOnly) => [
      ...(isolation ? [`SET TRANSACTION ISOLATION LEVEL ${isolation.toUpperCase()}`] : []),
      `START TRANSACTION${readOnly ? ' READ ONLY' : ''}`,
    ],
    wasRolledBack: () => false,
    toResults,
  };
}

function toResults(answer: unknown, node: string): QueryResult[] {
  const [result, fields] = answer as [unknown, unknown[] | undefined];
  if (!isSeveral(fields)) return [toResult(result, fields, node)];
  return (result as unknown[]).map((each, index) => toResult(each, fields[index], node));
}

function toResult(result: unknown, fields: unknown, node: string): QueryResult {
  if (Array.isArray(result)) {
    return { rows: result as Row[], rowCount: result.length, fields: fields as Field[], insertId: undefined, node };
  }
  const { affectedRows, insertId } = result as ResultSetHeader;
  return { rows: [], rowCount: Number(affectedRows), fields: [], insertId: insertId || undefined, node };
}

function activitySql(backendIds: readonly number[]): string {
  return `SELECT id AS id, command <> 'Sleep' AS running
    FROM information_schema.processlist WHERE id IN (${[-1, ...backendIds].map(Number).join(', ')})`;
}
