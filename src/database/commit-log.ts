import { nowMs } from '../base/clock.js';
import { ReplicatedDatabaseError } from '../base/errors.js';
import { processWide } from '../base/process-wide.js';
import { SettingList } from '../engines/setting-list.js';
import { Call, type Work } from '../execution/call.js';
import { CommitLog } from '../execution/commit-log/commit-log.js';
import type { OnPrimary } from '../execution/commit-log/orphan.js';
import type { HeldConnection, StreamingWork } from '../execution/held/held-connection.js';
import { SessionPart } from '../session/session-part.js';
import { familyOf } from '../session/token.js';
import type { Core } from './core.js';

/** Stands for the library's own statements in events and traces. A text without a statement is routed as a write. */
const UPKEEP = { sql: '/* replicated-db: commit log or lost transaction */', values: undefined };

const logs = processWide('commitLogs', () => new WeakMap<Core, CommitLog>());

/** Undefined without `failover.commitLog`. */
export function commitLogOf(core: Core): CommitLog | undefined {
  const table = core.settings.failover.commitLog;
  if (table === undefined) return undefined;
  let log = logs.get(core);
  if (!log) {
    const database = familyOf(core.sessionHost.key);
    log = new CommitLog(core, { table, database, onPrimary: onPrimaryOf(core), isClosed: () => core.closed });
    logs.set(core, log);
  }
  return log;
}

export function requireCommitLog(core: Core): CommitLog {
  core.checkOpen();
  const log = commitLogOf(core);
  if (!log) throw new ReplicatedDatabaseError('INVALID_CONFIG', 'There is no commit log: set failover.commitLog');
  return log;
}

/** `held.run`, with the commit log if there is one. */
export function runHeld(
  core: Core,
  held: HeldConnection,
  call: Call,
  work?: Work,
  streaming?: StreamingWork,
): Promise<unknown> {
  const log = call.plan.statement.control && !work ? commitLogOf(core) : undefined;
  return log ? log.run(held, call) : held.run(call, work, streaming);
}

export function onPrimaryOf(core: Core): OnPrimary {
  return async (work, timeoutMs) => {
    const call = new Call(UPKEEP, core.plans.get(UPKEEP.sql), {
      preference: undefined,
      key: undefined,
      preventWrites: false,
      // No caller has to see these writes.
      part: new SessionPart(0, false),
      settingOwner: undefined,
      settings: SettingList.EMPTY,
      variant: undefined,
      consistency: undefined,
      timeoutMs,
      signal: undefined,
    });
    const result = await core.executor.run(
      call,
      (value, node) => ({ value: value as Awaited<ReturnType<typeof work>>, node }),
      (connection, done) => void work(connection).then((value) => done(undefined, value), done),
    );
    // The cancel at the limit ends a wait for a synchronous standby, and the server calls that a success.
    if (timeoutMs !== undefined && (call.cancellation || nowMs() - call.startedAtMs >= timeoutMs))
      throw new ReplicatedDatabaseError(
        'QUERY_TIMEOUT',
        `The primary did not answer within ${Math.round(timeoutMs)} ms`,
      );
    return result;
  };
}
