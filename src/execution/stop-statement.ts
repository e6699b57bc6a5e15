import { withDeadline } from '../base/deadlines.js';
import type { Connection } from '../engines/connection.js';

const DEFAULT_GRACE_MS = 1000;
const CANCEL_TIMEOUT_MS = 3000;

/**
 * Cancels on the server what runs on `connection`. Resolves when both the statement and the cancel have ended, as a
 * late cancel would hit the next statement. A connection that does not get there in time is destroyed.
 */
export async function stopStatement(
  connection: Connection,
  answered: Promise<unknown>,
  graceMs: number = DEFAULT_GRACE_MS,
): Promise<void> {
  const cancelled = connection.cancel(AbortSignal.timeout(CANCEL_TIMEOUT_MS));
  await withDeadline(Promise.all([cancelled, answered]), graceMs, () =>
    connection.destroy(new Error(`The server did not confirm a cancel within ${graceMs} ms`)),
  );
}
