import { describeError, ReplicatedDatabaseError } from '../base/errors.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Node } from '../cluster/node/node.js';
import { WRITE_POOL } from '../routing/pool-names.js';
import { type AttemptFailure, chooseRetryAction } from '../routing/retry-rule.js';
import { REFUSED_BY_REPLICA } from '../routing/route.js';
import { checkWriteAllowed } from './admission.js';
import type { Attempt } from './attempt.js';
import type { Call, History } from './call.js';
import type { Recorder } from './recorder.js';

/** Beyond one attempt for each node. It ends a statement that kills every connection it meets. */
const SPARE_ATTEMPTS = 10;

export function outcomeUnknown(node: Node, what: string, cause: unknown): Error {
  const message = `${what} was sent to ${node.name}, but no answer came (${describeError(cause)}). It may or may not have been applied, and was not sent again`;
  return new ReplicatedDatabaseError('OUTCOME_UNKNOWN', message, cause);
}

/** Carries out the retry rule: readies the call for another attempt, or throws what its caller is to get. */
export async function recover(call: Call, attempt: Attempt, cluster: Cluster, recorder: Recorder): Promise<void> {
  const { node, sent, generation } = attempt;
  const { kind, error } = attempt.failure as { kind: AttemptFailure; error: Error };
  const { route, plan, context } = call;
  const { statement } = plan;
  const action = chooseRetryAction({
    kind,
    sent,
    write: route.write,
    onPrimary: attempt.onPrimary,
    atomic: statement.single && statement.reason !== 'CALL',
    needsPrimary: route.pool === WRITE_POOL,
  });
  cluster.reportFailure(node, generation, kind, error, sent);
  // Even a write that failed may have changed something: several statements, a procedure, a table without rollback.
  if (route.write && sent && action !== 'find-primary') recorder.wrote(context.part, node, false, attempt.endedAtMs);
  if (action === 'outcome-unknown') throw outcomeUnknown(node, 'A write', error);
  call.throwIfCancelled();
  if (action === 'fail') throw error;

  call.history ??= {
    tried: new Map(),
    attempts: 0,
    lastError: error,
    passThrough: false,
    movingFrom: undefined,
    primaryRefusals: 0,
  };
  const { history } = call;
  history.lastError = error;
  history.passThrough = kind === 'refused' || kind === 'busy' || kind === 'conflict';
  if (++history.attempts > cluster.nodes.length + SPARE_ATTEMPTS) {
    const message = `No node ran the statement in ${history.attempts} attempts: ${describeError(error)}`;
    throw new ReplicatedDatabaseError('NO_NODE_AVAILABLE', message, error);
  }
  if (action === 'find-primary') await findPrimary(call, history, node, cluster);
  else if (action === 'on-primary') reroute(call, kind === 'read-only');
  else {
    const isFinal = history.passThrough || (!node.isPrimary && (history.tried.has(node) || kind === 'unfit'));
    history.tried.set(node, isFinal ? 'ruled-out' : 'last-resort');
    if (!route.write && kind !== 'unfit') history.movingFrom = node;
  }
}

/** A refusal as read-only proves a write, and is remembered. Other refusals are, once the primary has run it. */
function reroute(call: Call, isWrite: boolean): void {
  if (isWrite) call.plan.verdict = REFUSED_BY_REPLICA;
  call.route = isWrite || !call.context.preventWrites ? REFUSED_BY_REPLICA : { ...REFUSED_BY_REPLICA, write: false };
  checkWriteAllowed(call, call.route);
}

/** The address may lead to a new primary while our connections still lead to the old one. */
async function findPrimary(call: Call, history: History, node: Node, cluster: Cluster): Promise<void> {
  const ownDoing = history.primaryRefusals++ > 0 || call.context.settings.entries.length > 0;
  const before = node.health.report?.serverId;
  if (!ownDoing) node.retireConnections();
  await call.waitFor(cluster.monitor(node).probe(true));
  const { report } = node.health;
  if (ownDoing && report?.writable && report.serverId === before && !node.health.ban) throw history.lastError;
  call.route = { ...call.route, pool: WRITE_POOL, write: true };
  checkWriteAllowed(call, call.route);
}
