import { nowMs } from '../../base/clock.js';
import { describeError, ReplicatedDatabaseError } from '../../base/errors.js';
import type { Cluster } from '../../cluster/cluster.js';
import type { Node } from '../../cluster/node/node.js';
import { describeTrouble, describeUnfollowed } from '../../cluster/node/status.js';
import type { Settings } from '../../config/settings.js';
import { WRITE_POOL } from '../../routing/pool-names.js';
import type { CausalReads } from '../../session/causal-reads.js';
import type { Call } from '../call.js';
import type { Balancer } from './balancer.js';
import type { Decision, NodeSelector, Selection, WaitReason } from './node-selector.js';

/** Waits out what keeps the selector from a node. Every wait here has a deadline. */
export class NodeFinder {
  readonly #cluster: Cluster;
  readonly #selector: NodeSelector;
  readonly #balancer: Balancer;
  readonly #causalReads: CausalReads;
  readonly #settings: Settings;
  /** Until when a call may wait for a primary, over all its attempts. */
  readonly #primaryDeadlines = new WeakMap<Call, number>();
  #waitingForPrimary = 0;
  #closedWith: Error | undefined;

  constructor(
    cluster: Cluster,
    selector: NodeSelector,
    balancer: Balancer,
    causalReads: CausalReads,
    settings: Settings,
  ) {
    this.#cluster = cluster;
    this.#selector = selector;
    this.#balancer = balancer;
    this.#causalReads = causalReads;
    this.#settings = settings;
  }

  async find(call: Call, first: WaitReason): Promise<Selection> {
    let caughtUp = false;
    let askedAtMs: number | undefined;
    let decision: Decision = first;
    while ('wait' in decision) {
      if (this.#closedWith) throw this.#closedWith;
      call.throwIfCancelled();
      if (decision.wait === 'catch-up') {
        await call.waitFor(this.#causalReads.catchUp(decision.required, decision.replicas));
        caughtUp = true;
      } else if (decision.wait === 'primary') {
        await this.#waitForPrimary(call);
        caughtUp = false;
      } else askedAtMs = await this.#waitForAnyNode(call, askedAtMs);
      decision = this.#selector.pick(call, call.history, caughtUp);
    }
    return decision;
  }

  close(error: Error): void {
    this.#closedWith = error;
    this.#balancer.close(error);
  }

  /** The server's own error if every node turned the call down; else one that says what is wrong with each. */
  noNodeError(call: Call | undefined, nodes: readonly Node[], summary: string, advice = ''): unknown {
    if (call?.history?.passThrough) return call.history.lastError;
    const errors = nodes.map(({ health }) => health.failure);
    if (errors.length > 0 && errors.every((failure) => failure?.refused && 'code' in failure.error))
      return errors[0]?.error;
    const cause =
      nodes.map(({ health }) => health.failure?.error ?? health.ban?.error).find(Boolean) ?? call?.history?.lastError;
    const details = [
      ...nodes.map(describeTrouble),
      ...(call?.history ? [`last error: ${describeError(call.history.lastError)}`] : []),
    ];
    return new ReplicatedDatabaseError(
      'NO_NODE_AVAILABLE',
      `${summary}: ${details.join('; ') || 'it has no nodes'}${advice && `. ${advice}`}`,
      cause,
    );
  }

  async #waitForPrimary(call: Call): Promise<void> {
    const { waitMs } = this.#settings.failover;
    const { roles, changes } = this.#cluster;
    const nodes = this.#cluster.nodes.filter(({ pool }) => pool === WRITE_POOL);
    if (roles.rivals.length > 0) {
      const message = `No primary: ${roles.rivals.join(' and ')} were promoted at once. Blacklist or demote all but one`;
      throw new ReplicatedDatabaseError('NO_NODE_AVAILABLE', message);
    }
    const first = !this.#primaryDeadlines.has(call);
    const deadlineAtMs = this.#primaryDeadlines.get(call) ?? nowMs() + waitMs;
    this.#primaryDeadlines.set(call, deadlineAtMs);
    // Waiting does not mend a refused login, but the refusal may be an old one.
    if (nodes.every(({ health }) => health.failure?.why === 'login' || (health.failure?.refused && !health.report))) {
      if (!first) throw this.noNodeError(call, nodes, 'No primary');
      await call.waitFor(Promise.all(nodes.map((node) => this.#cluster.monitor(node).probe())));
      return;
    }
    const remainingMs = deadlineAtMs - nowMs();
    if (remainingMs <= 0)
      throw this.noNodeError(
        call,
        nodes,
        `No primary within ${waitMs} ms (failover.waitMs)`,
        describeUnfollowed(this.#cluster.nodes),
      );
    const { maxWaiting } = (nodes[0] as Node).settings.limits;
    if (this.#waitingForPrimary >= Math.max(1, maxWaiting)) {
      throw new ReplicatedDatabaseError(
        'POOL_FULL',
        `${this.#waitingForPrimary} calls already wait for a primary (pool.maxWaiting)`,
      );
    }
    this.#cluster.hurry();
    this.#waitingForPrimary++;
    try {
      await call.waitFor(changes.next(remainingMs));
    } finally {
      this.#waitingForPrimary--;
    }
  }

  /**
   * Before a read fails, the nodes that could serve it are asked once more, as one may be back. A ban is not lifted for
   * a pool without fallback, so there only a node that was never tried is waited for.
   */
  async #waitForAnyNode(call: Call, askedAtMs: number | undefined): Promise<number> {
    const chain = this.#selector.chain(call.route.pool);
    const nodes = this.#cluster.nodes.filter(({ pool }) => chain.includes(pool));
    const sinceMs = askedAtMs ?? nowMs();
    const mayReturn = ({ health, isPrimary }: Node): boolean => {
      if (health.probedAtMs === undefined) return true;
      if (!chain.includes(WRITE_POOL) || !health.ban || health.ban.manual) return false;
      return health.probedAtMs < sinceMs || (isPrimary && health.passes > 0);
    };
    const hopefuls = nodes.filter(mayReturn);
    const remainingMs = sinceMs + this.#settings.health.timeoutMs - nowMs();
    if (hopefuls.length === 0 || remainingMs <= 0)
      throw this.noNodeError(call, nodes, `No node can serve a read from "${call.route.pool}"`);
    if (askedAtMs === undefined) for (const node of hopefuls) this.#cluster.monitor(node).probeSoon();
    await call.waitFor(this.#cluster.changes.next(remainingMs));
    return sinceMs;
  }
}
