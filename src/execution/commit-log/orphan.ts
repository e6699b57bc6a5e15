import { nowMs } from '../../base/clock.js';
import type { Node } from '../../cluster/node/node.js';
import type { Connection } from '../../engines/connection.js';
import type { SqlDialect } from '../../sql/statement.js';

/** Runs `work` on a connection to the primary that has no caller's settings. It waits for a primary as a write does. */
export type OnPrimary = <T>(
  work: (connection: Connection) => Promise<T>,
  timeoutMs?: number,
) => Promise<{ value: T; node: Node }>;

/**
 * Ends the server's side of a connection that we have lost. After a silent cut the server may keep its transaction, and
 * that one's locks, for hours. `aliveAtMs` is a time when the connection was open: only a server session from before it
 * can be ours, whatever ids have been given out again since.
 */
export async function endOrphan(
  via: Connection,
  dialect: SqlDialect,
  lost: Connection,
  aliveAtMs: number,
): Promise<void> {
  const id = lost.backendId;
  if (via.serverId !== lost.serverId || id === undefined) return;
  const ageSeconds = (nowMs() - aliveAtMs) / 1000;
  if (dialect === 'postgres') {
    await via.ask(`SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE pid = ${id} AND usename = session_user
      AND backend_start < clock_timestamp() - interval '${ageSeconds.toFixed(3)} s'`);
    return;
  }
  // Ids start again with the server. Its uptime is a difference of whole seconds.
  const [uptime] = await via.ask("SHOW GLOBAL STATUS LIKE 'Uptime'");
  if (Number(uptime?.Value) - 1 > ageSeconds) await via.ask(`KILL CONNECTION ${id}`);
}
