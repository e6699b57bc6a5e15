import { toEpochMs } from '../base/clock.js';
import type { Node, NodeState } from '../topology/node.js';
import type { Roles } from '../topology/roles.js';
import type { Announcer } from './events.js';

/** Compares the cluster with what was last said of it, so that each change is told once. */
export class ChangeTeller {
  readonly #announcer: Announcer;
  readonly #states = new WeakMap<Node, NodeState>();
  readonly #warnedOfPosition = new WeakSet<Node>();
  #roles: Roles;

  constructor(announcer: Announcer, roles: Roles) {
    this.#announcer = announcer;
    this.#roles = roles;
  }

  tell(nodes: readonly Node[], roles: Roles): void {
    const previous = this.#roles;
    this.#roles = roles;
    const [from] = previous.primaries;
    const [to] = roles.primaries;
    if (from && to && previous.confirmed && !roles.primaries.some((name) => previous.primaries.includes(name))) {
      this.#announcer.tell('warn', 'primary:changed', { from, to }, 'the primary has changed');
    }
    if (roles.rivals.length > previous.rivals.length) {
      const message = 'several replicas were promoted at once; writes are refused until only one is left';
      this.#announcer.tell('error', 'primary:conflict', { nodes: [...roles.rivals] }, message);
    }
    for (const node of nodes) {
      this.#tellState(node);
      this.#warnOfPosition(node);
    }
  }

  #tellState(node: Node): void {
    const { name, state, health } = node;
    if (state === (this.#states.get(node) ?? 'up')) return;
    this.#states.set(node, state);
    const announcer = this.#announcer;
    if (state === 'up') announcer.tell('info', 'node:up', { node: name }, 'a node serves again');
    else if (state === 'blacklisted' && health.ban) {
      const event = { node: name, error: health.ban.error, untilMs: toEpochMs(health.ban.untilMs) };
      announcer.tell('warn', 'node:down', event, 'a node is blacklisted');
    } else if (state === 'lagging') {
      announcer.tell('warn', 'node:lagging', { node: name, lagMs: health.lagMs ?? 0 }, 'a replica is past maxLagMs');
    } else if (state === 'diverged') {
      announcer.tell('error', 'node:diverged', { node: name }, 'a node does not follow the primary, and gets nothing');
    }
  }

  #warnOfPosition(node: Node): void {
    const { report } = node.health;
    if (!report || node.position || node.diverged || node.health.promotedAtMs !== undefined) return;
    if (this.#warnedOfPosition.has(node) || (!report.positionProblem && (node.isPrimary || node.pool === 'write')))
      return;
    this.#warnedOfPosition.add(node);
    this.#announcer.logger.warn(
      { node: node.name, reason: report.positionProblem ?? 'it is not a physical standby' },
      'the replication position cannot be read: lag is unknown, and reads after a write behave as in sticky mode',
    );
  }
}
