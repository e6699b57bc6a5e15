import type { QueryResult as PgResult } from 'pg';
import type { Engine } from '../engine.js';
import type { QueryResult } from '../query-result.js';
import { connect } from './connect.js';
import { diagnoseConnect } from './errors.js';
import { PostgresInspector } from './inspector.js';
import { loadDriver } from './load-driver.js';

export function createPostgresEngine(): Engine {
  const driver = loadDriver();
  return {
    dialect: 'postgres',
    transactionalSettings: true,
    serializableOnReplica: false,
    connect: (request) => connect(driver, request),
    diagnoseConnect,
    inspect: (connection) => new PostgresInspector(connection),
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
