import { nowMs } from '../base/clock.js';
import { ignore, withDeadline } from '../base/deadlines.js';
import { describeError, ReplicatedDatabaseError } from '../base/errors.js';
import type { Node } from '../cluster/node/node.js';
import { NO_NODES } from '../cluster/node/view.js';
import { covers } from '../engines/position.js';
import { WRITE_POOL } from '../routing/pool-names.js';
import { chooseRetryAction, isDeath, type RetryAction } from '../routing/retry-rule.js';
import { REFUSED_BY_REPLICA } from '../routing/route.js';
import { WriteTracker } from '../session/write-tracker.js';
import { checkWriteAllowed } from './admission.js';
import type { Attempt } from './attempt.js';
import type { Call } from './call.js';
import { afterFailure, deathsIn, type Failure, type RetryHistory } from './retry-history.js';
import { isUntried, type NodeSelector } from './selection/node-selector.js';
import type { Services } from './services.js';
import { BRIEF_RUN_MS, KNOWN_MISTAKE_MS, RETRY_PROBE_MS } from './time-limits.js';

/** Beyond one attempt for each node. It ends a call for which connect after connect fails. */
const SPARE_ATTEMPTS = 10;

export function outcomeUnknown(node: Node, what: string, cause: unknown): Error {
  const message = `${what} was sent to ${node.name}, but was not confirmed (${describeError(cause)}). It may or may not have been applied, and was not sent again`;
  return new ReplicatedDatabaseError('OUTCOME_UNKNOWN', message, cause);
}

/** Carries out the retry rule. */
export class Recovery {
  readonly #services: Services;
  readonly #selector: NodeSelector;
  /** By the statement's shape. */
  readonly #mistakeUntilMs = new WeakMap<object, number>();

  constructor(services: Services, selector: NodeSelector) {
    this.#services = services;
    this.#selector = selector;
  }

  mayRetry({ charges, failures }: RetryHistory): boolean {
    return charges <= this.#services.settings.failover.readRetries && failures.length < this.#maxAttempts();
  }

  /** The answering nodes that a call with this history would be sent to, none of which it has tried. */
  alternatives(call: Call, history: RetryHistory): readonly Node[] {
    if (!this.mayRetry(history)) return NO_NODES;
    const decision = this.#selector.pick(call, history, true);
    // A short silence of the primary is no reason to risk a stale answer.
    if ('wait' in decision || (decision.unproven && !history.last.node.health.ban)) return NO_NODES;
    return decision.candidates.filter((node) => !node.health.suspect && isUntried(node, call, history));
  }

  /** Readies the call for another attempt, or throws what its caller is to get. */
  async recover(attempt: Attempt): Promise<void> {
    const { cluster, recorder } = this.#services;
    const { call, node, sent, write } = attempt;
    const failure = attempt.failure as Failure;
    const { kind, error } = failure;
    const history = afterFailure(call.history, failure);
    const failedBefore = call.history?.tried.get(node) === 'failed';
    cluster.reportFailure(node, attempt.generation, kind, error, sent);
    const action = await this.#chooseAction(attempt, history);
    // Even a write that failed may have changed something: several statements, a procedure, a table without rollback.
    const mayHaveWritten = write && sent && (action === 'fail' || action === 'outcome-unknown');
    if (mayHaveWritten) recorder.wrote(call.context.part, node, false, attempt.endedAtMs);
    if (action === 'outcome-unknown') throw outcomeUnknown(node, 'A write', error);
    call.throwIfCancelled();
    if (action === 'fail' || this.#isMistake(call, history)) {
      if (isDeath(kind)) call.retryAfter(history);
      throw error;
    }
    if (kind === 'no-room' && error instanceof ReplicatedDatabaseError) {
      const [other] = call.writable ? NO_NODES : this.alternatives(call, history);
      if (other?.pool !== node.pool) throw error;
    }
    call.retryAfter(history);
    if (history.failures.length > this.#maxAttempts()) {
      const message = `No node ran the statement in ${history.failures.length} attempts: ${describeError(error)}`;
      throw new ReplicatedDatabaseError('NO_NODE_AVAILABLE', message, error);
    }
    if (action === 'find-primary') await this.#findPrimary(call, history);
    else if (action === 'on-primary') reroute(call, kind === 'read-only');
    else if (action === 'on-current-node') await this.#requireCurrentNode(call, history);
    else if ((attempt.onPrimary || failedBefore) && history.tried.get(node) === 'failed')
      await this.#awaitNews(call, node);
  }

  #maxAttempts(): number {
    return this.#services.cluster.nodes.length + SPARE_ATTEMPTS;
  }

  async #chooseAction({ call, sent, write, onPrimary }: Attempt, history: RetryHistory): Promise<RetryAction> {
    const { statement } = call.plan;
    const deaths = deathsIn(history);
    const innocent = deaths.length > 1 && !write && (await this.#wentDownAnyway(call, deaths));
    return chooseRetryAction({
      kind: history.last.kind,
      sent,
      write,
      onPrimary,
      atomic: statement.single && statement.reason !== 'CALL',
      needsPrimary: call.route.pool === WRITE_POOL,
      overBudget: history.charges > this.#services.settings.failover.readRetries,
      deaths: innocent ? 0 : deaths.length,
    });
  }

  /**
   * Whether whole nodes went out of reach for another cause than this read. A process that dies under a statement closes
   * its socket, whereas a cut link resets it; and a read that has been harmless before needs time to do harm.
   */
  async #wentDownAnyway(call: Call, deaths: readonly Failure[]): Promise<boolean> {
    const isBystander = ({ node, error, ranMs }: Failure): boolean =>
      codeOf(error) === 'ECONNRESET' ||
      (call.plan.profile.answered && ranMs < BRIEF_RUN_MS + (node.health.latencyMs ?? 0));
    if (!deaths.every(isBystander)) return false;
    const probes = Promise.all(deaths.map(({ node }) => this.#services.cluster.monitor(node).probe()));
    await call.waitFor(withDeadline(probes, RETRY_PROBE_MS, ignore));
    return deaths.every(
      ({ node: { health } }) => health.failure?.why === 'unreachable' && !('severity' in health.failure.error),
    );
  }

  /** An error that a second node repeats is the statement's own, and for a while it is not tried twice again. */
  #isMistake({ plan: { profile } }: Call, { last, failures }: RetryHistory): boolean {
    if (last.kind !== 'missing' && last.kind !== 'needs-primary') return false;
    if (failures.some((earlier) => earlier !== last && earlier.kind === last.kind)) return true;
    const untilMs = this.#mistakeUntilMs.get(profile);
    if (untilMs === undefined) return false;
    if (nowMs() < untilMs) return true;
    // This one finds out for all whether it still is.
    this.#mistakeUntilMs.set(profile, nowMs() + KNOWN_MISTAKE_MS);
    return false;
  }

  /** The call has succeeded after all. */
  noteSuccess({ plan }: Call): void {
    this.#mistakeUntilMs.delete(plan.profile);
  }

  /** The call has failed for good. */
  noteFailure({ history, plan }: Call, error: unknown): void {
    const tried = history?.failures.find(({ kind }) => kind === 'missing' || kind === 'needs-primary');
    if (tried && codeOf(tried.error) === codeOf(error))
      this.#mistakeUntilMs.set(plan.profile, nowMs() + KNOWN_MISTAKE_MS);
  }

  /**
   * What the replica lacks may be on its way. So the read is treated as if its caller had just written, and goes to the
   * primary only if no replica catches up. A replica that lacked nothing is trusted, unless a peer can be asked.
   */
  async #requireCurrentNode(call: Call, history: RetryHistory): Promise<void> {
    const { node, error } = history.last;
    const [primary] = this.#services.cluster.view.primaryReaders;
    if (!primary) throw error;
    const applied = node.position;
    const tracker = new WriteTracker(0, true);
    tracker.recordWrite(primary.name, nowMs());
    const required = this.#services.causalReads.requiredWrites(tracker);
    await call.waitFor(this.#services.causalReads.locate(required));
    call.require(required, undefined);
    const peers = this.#services.cluster.view.replicas.get(node.pool) ?? NO_NODES;
    const wasCurrent = applied && required.position && covers(applied, required.position);
    if (wasCurrent && peers.every((peer) => peer === node)) throw error;
  }

  /** Trying the same node again at once would use up the call's attempts before a failover could be seen. */
  async #awaitNews(call: Call, node: Node): Promise<void> {
    const { cluster } = this.#services;
    await call.waitFor(Promise.race([cluster.monitor(node).probe(), cluster.changes.next(RETRY_PROBE_MS)]));
  }

  /** The address may lead to a new primary while our connections still lead to the old one. */
  async #findPrimary(call: Call, { last, failures }: RetryHistory): Promise<void> {
    const { node, error } = last;
    const refusedBefore = failures.some((each) => each !== last && each.kind === 'read-only' && each.node === node);
    const ownDoing = refusedBefore || call.context.settings.entries.length > 0;
    const before = node.health.report?.serverId;
    if (!ownDoing) node.retireConnections();
    await call.waitFor(this.#services.cluster.monitor(node).probe(true));
    const { report } = node.health;
    if (ownDoing && report?.writable && report.serverId === before && !node.health.ban) throw error;
    call.routeTo({ ...call.route, pool: WRITE_POOL, write: true });
    checkWriteAllowed(call, call.route);
  }
}

/** A refusal as read-only proves a write, and is remembered. Any other says only that this call needs the primary. */
function reroute(call: Call, isWrite: boolean): void {
  if (isWrite) call.plan.verdict = REFUSED_BY_REPLICA;
  call.routeTo(isWrite || !call.context.preventWrites ? REFUSED_BY_REPLICA : { ...REFUSED_BY_REPLICA, write: false });
  checkWriteAllowed(call, call.route);
}

function codeOf(error: unknown): unknown {
  return (error as { code?: unknown } | undefined)?.code;
}
