import { LEAVES_STATE } from '../../engines/catalog/catalog.js';
import type { Call } from '../../execution/call.js';
import { mentionsState } from '../../sql/parsing/body.js';
import type { Statement } from '../../sql/statement.js';

const CONNECTION_ID = /(?:^|\.)(?:pg_backend_pid|connection_id)$/;
/** In a block, a statement also starts after these words. */
const BLOCK_WORDS = /\b(?:begin|atomic|then|else|loop)\b/gi;

/** What decides how much a client keeps a connection for. */
export interface Tenure {
  /** It comes from our own pool, whose `release` ends what it keeps. An ORM's pool keeps its clients for minutes. */
  readonly leased: boolean;
  readonly inTransaction: boolean;
}

/** Whether later statements of the client may depend on getting this one's connection. The call's traits must be current. */
export function needsPin(call: Call, tenure: Tenure): boolean {
  const { statement } = call.plan;
  return statement.control !== undefined || statement.expectsLookBack || leavesState(call, tenure);
}

export function leavesState(call: Call, tenure: Tenure): boolean {
  return isLasting(call, tenure) || call.plan.statement.holds.some(({ action }) => action !== 'release');
}

/** It leaves state that is not known to end. */
export function isLasting(call: Call, tenure: Tenure): boolean {
  const { leavesSettings, functions, tables } = call.plan.statement;
  // Whoever asks for the connection's id is going to cancel by it, so it has to stay theirs, and be the primary's.
  const asksId = tables.length === 0 && functions.some((name) => CONNECTION_ID.test(name));
  return leavesSettings || asksId || leavesHiddenState(call, tenure);
}

/** By a routine or a block. A mere suspicion must not cost an ORM's own client a connection for its life. */
function leavesHiddenState({ plan: { traits, use, statement }, command }: Call, tenure: Tenure): boolean {
  if (!traits.leavesState && !traits.takesLock) return false;
  if (tenure.leased || use.effects & LEAVES_STATE) return true;
  // In a transaction it is most likely a lock of that transaction.
  if (traits.takesLock && !tenure.inTransaction) return true;
  return statement.runsBlock && mentionsState(command.sql.replace(BLOCK_WORDS, ';'));
}

/** `DISCARD ALL`. */
export function discardsAll({ holds, single }: Statement): boolean {
  return single && holds.some(({ kind, action }) => kind === 'autocommit' && action === 'release-all');
}
