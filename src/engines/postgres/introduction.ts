import type { Connection, TextRow } from '../connection.js';
import { sqlState } from './errors.js';

export const READ_ONLY_GUARD = "set_config('default_transaction_read_only', 'on', false)";
const SERVER_ID_COLUMN = 'extract(epoch FROM pg_postmaster_start_time()) AS server_id';

/** Not supported, not known, not permitted, not settable, or an internal error that says so. */
const LACKING = /^(0A|22|42|55|XX)/;

export interface Introduction {
  /** No pooler is in between: one makes up its own backend id. */
  readonly direct: boolean;
  readonly serverId: string | undefined;
  /** The read-only guard is set. Never behind a pooler, where it would reach the pooler's other clients. */
  readonly guarded: boolean;
}

/** One question, or one for each fact on a server that only speaks PostgreSQL's protocol. */
export async function introduce(connection: Connection, processId: number): Promise<Introduction> {
  const direct = `pg_backend_pid() = ${Number(processId) || 0}`;
  const columns = [`${direct} AS direct`, SERVER_ID_COLUMN];
  if (connection.readOnly) columns.push(`CASE WHEN ${direct} THEN ${READ_ONLY_GUARD} END AS guard`);
  const whole = await selectIfKnown(connection, columns.join(', '));
  const row = whole ?? {};
  if (!whole) for (const column of columns) Object.assign(row, await selectIfKnown(connection, column));
  return { direct: row.direct === 't', serverId: row.server_id ?? undefined, guarded: Boolean(row.guard) };
}

async function selectIfKnown(connection: Connection, columns: string): Promise<TextRow | undefined> {
  try {
    return (await connection.ask(`SELECT ${columns}`))[0];
  } catch (error) {
    if (connection.dead || !LACKING.test(sqlState(error as Error) ?? '')) throw error;
    return undefined;
  }
}

/** Whether a pooler's backends have this path anyway. */
export async function hasSearchPath(connection: Connection, searchPath: string): Promise<boolean> {
  const row = await selectIfKnown(
    connection,
    "current_setting('search_path') AS path, current_schemas(false)::text AS schemas",
  );
  return row?.path === searchPath || (searchPath === 'public' && row?.schemas === '{public}');
}
