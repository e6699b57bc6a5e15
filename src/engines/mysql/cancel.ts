import { nowMs } from '../../base/clock.js';
import { ignore } from '../../base/deadlines.js';
import type { Connection, TextRow } from '../connection.js';
import { errorNumber } from './errors.js';

/** Enough to come round to the right server behind a balancer. */
const MAX_SIBLINGS = 4;
const NO_SUCH_THREAD = 1094;
const STATUS_SQL = `SHOW GLOBAL STATUS
  WHERE Variable_name IN ('Uptime', 'Rpl_semi_sync_master_status', 'Rpl_semi_sync_source_status')`;

export interface CancelTarget extends Connection {
  readonly threadId: number;
  /** Changes when the server restarts, after which it gives out the same thread ids again. */
  readonly runId: string | undefined;
  readonly openedAtMs: number;
}

/** What a KILL may do to a commit's wait for a semi-synchronous replica, which then ends like any other. */
export type CommitRisk = 'none' | 'may-be-waiting' | 'waiting';

/** KILL QUERY over a second connection. On another server, or another run of it, that thread id is someone else's. */
export async function cancelStatement(
  target: CancelTarget,
  openSibling: () => Promise<CancelTarget>,
  signal: AbortSignal,
  onKill: (risk: CommitRisk) => void,
): Promise<boolean> {
  for (let count = 0; count < MAX_SIBLINGS; count++) {
    const sibling = await openSibling().catch(ignore);
    if (!sibling) return false;
    const onAbort = (): void => sibling.destroy(signal.reason);
    signal.addEventListener('abort', onAbort);
    try {
      if (sibling.serverId !== target.serverId) continue;
      await kill(target, sibling, onKill);
      return true;
    } catch (error) {
      return errorNumber(error as Error) === NO_SUCH_THREAD;
    } finally {
      signal.removeEventListener('abort', onAbort);
      await sibling.close();
    }
  }
  return false;
}

async function kill(target: CancelTarget, sibling: CancelTarget, onKill: (risk: CommitRisk) => void): Promise<void> {
  const sameRun = sibling.runId !== undefined && sibling.runId === target.runId;
  const ageSeconds = (nowMs() - target.openedAtMs) / 1000;
  const status = sameRun && target.readOnly ? [] : await askIfKnown(sibling, STATUS_SQL);
  const uptimeSeconds = Number(status.find((row) => row.Variable_name === 'Uptime')?.Value);
  // The run id also moves on with heavy use of UUID_SHORT().
  if (!sameRun && uptimeSeconds <= ageSeconds + 1) return;
  let risk: CommitRisk = 'none';
  if (!target.readOnly && status.some((row) => row.Value === 'ON')) {
    const sql = `SELECT command AS command, state AS state FROM information_schema.processlist
      WHERE id = ${target.backendId ?? -1}`;
    const [thread] = await askIfKnown(sibling, sql);
    if (thread?.command === 'Sleep') return;
    risk = /semi-sync/i.test(thread?.state ?? '') ? 'waiting' : 'may-be-waiting';
  }
  onKill(risk);
  await sibling.ask(`KILL QUERY ${Number(target.threadId)}`);
}

/** A dead sibling fails the KILL as well. */
function askIfKnown(sibling: Connection, sql: string): Promise<TextRow[]> {
  return sibling.ask(sql).catch(() => []);
}
