import type { Connection, TextRow } from '../connection.js';
import { errorNumber } from './errors.js';

const SERVER_ID_COLUMN = "CONCAT_WS('/', @@server_id, @@hostname, @@port) AS id";
const COLUMNS = [
  SERVER_ID_COLUMN,
  '@@autocommit AS autocommit',
  '@@sql_mode AS mode',
  'CONNECTION_ID() AS thread',
  // Its upper bits are the time at which the server started.
  'UUID_SHORT() >> 24 AS run /*M! , CURRENT_ROLE() AS role */',
];

/** Not understood, not supported, not known or not permitted; 1105 is what other servers give for the same. */
const LACKING = new Set([1064, 1105, 1193, 1227, 1235, 1305, 1370, 1046]);
/** A Galera node outside the quorum answers only for variables, and its state can be learned from those. */
const NOT_READY = 1047;

/** One question, or one for each fact on a server that only speaks MySQL's protocol. */
export async function askIntroduction(connection: Connection): Promise<TextRow> {
  const [whole] = (await askIfSupported(connection, `SELECT ${COLUMNS.join(', ')}`)) ?? [];
  if (whole) return whole;
  const row = {};
  for (const column of COLUMNS) Object.assign(row, (await askIfSupported(connection, `SELECT ${column}`))?.[0]);
  return row;
}

export async function askIfSupported(connection: Connection, sql: string): Promise<TextRow[] | undefined> {
  try {
    return await connection.ask(sql);
  } catch (error) {
    const errno = errorNumber(error as Error) ?? 0;
    if (connection.dead || !(LACKING.has(errno) || errno === NOT_READY)) throw error;
    return undefined;
  }
}
