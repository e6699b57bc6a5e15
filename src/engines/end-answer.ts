import type { SqlDialect } from '../sql/statement.js';

const STATUS_AUTOCOMMIT = 2;

/** What the driver answers a COMMIT or ROLLBACK with, for one whose outcome is known without that answer. */
export function endAnswer(dialect: SqlDialect, command: 'COMMIT' | 'ROLLBACK'): unknown {
  if (dialect === 'postgres') return { command, rowCount: null, oid: null, rows: [], fields: [] };
  const counts = { fieldCount: 0, affectedRows: 0, insertId: 0, warningStatus: 0, changedRows: 0 };
  return [{ ...counts, info: '', serverStatus: STATUS_AUTOCOMMIT }, undefined];
}
