import { ignore } from '../../base/deadlines.js';
import type { Connection } from '../connection.js';

/** KILL QUERY over a second connection. If the address now leads elsewhere, that thread id is someone else's. */
export async function cancelStatement(
  threadId: number,
  serverId: string,
  openSibling: () => Promise<Connection>,
  signal: AbortSignal,
): Promise<boolean> {
  const sibling = await openSibling().catch(ignore);
  if (!sibling) return false;
  const onAbort = (): void => sibling.destroy(signal.reason);
  signal.addEventListener('abort', onAbort);
  if (sibling.serverId === serverId) await sibling.ask(`KILL QUERY ${Number(threadId)}`).catch(ignore);
  signal.removeEventListener('abort', onAbort);
  const delivered = !sibling.dead && sibling.serverId === serverId;
  await sibling.close();
  return delivered;
}
