import { toEpochMs } from '../../base/clock.js';
import { describeError } from '../../base/errors.js';
import type { Node, NodeState } from '../node/node.js';
import type { Roles } from '../state/roles.js';
import type { EventPublisher } from './events.js';

/** Compares the cluster with what was last said of it, so that each change is told once. */
export class StateChangePublisher {
  readonly #events: EventPublisher;
  readonly #states = new WeakMap<Node, NodeState>();
  readonly #warnedOfPosition = new WeakSet<Node>();
  readonly #bannedByHand = new WeakSet<Node>();
  readonly #loginSettled = new WeakSet<Node>();
  #roles: Roles;

  constructor(events: EventPublisher, roles: Roles) {
    this.#events = events;
    this.#roles = roles;
  }

  publish(nodes: readonly Node[], roles: Roles): void {
    const previous = this.#roles;
    this.#roles = roles;
    const [from] = previous.primaries;
    const [to] = roles.primaries;
    if (from && to && previous.history && !roles.primaries.some((name) => previous.primaries.includes(name))) {
      this.#events.publish('warn', 'primary:changed', { from, to }, 'the primary has changed');
    }
    if (roles.rivals.length > previous.rivals.length) {
      const message = 'several replicas were promoted at once; writes are refused until only one is left';
      this.#events.publish('error', 'primary:conflict', { nodes: [...roles.rivals] }, message);
    }
    for (const node of nodes) {
      this.#publishState(node);
      this.#warnOfPosition(node);
      this.#warnOfLogin(node);
    }
  }

  #publishState(node: Node): void {
    const { name, state, health } = node;
    if (state === (this.#states.get(node) ?? 'up')) return;
    // After an idle spell nothing is known of it, which is no recovery.
    if (state === 'up' && health.probedAtMs === undefined && !this.#bannedByHand.has(node)) return;
    this.#states.set(node, state);
    if (health.ban?.manual) this.#bannedByHand.add(node);
    else this.#bannedByHand.delete(node);
    const events = this.#events;
    if (state === 'up') events.publish('info', 'node:up', { node: name }, 'a node serves again');
    else if (state === 'blacklisted' && health.ban) {
      const event = { node: name, error: health.ban.error, untilMs: toEpochMs(health.ban.untilMs) };
      events.publish('warn', 'node:down', event, 'a node is blacklisted');
    } else if (state === 'lagging') {
      events.publish('warn', 'node:lagging', { node: name, lagMs: health.lagMs ?? 0 }, 'a replica is past maxLagMs');
    } else if (state === 'diverged') {
      events.publish('error', 'node:diverged', { node: name }, 'a node does not follow the primary, and gets nothing');
    }
  }

  /** Its reads go elsewhere, so without a logger nobody would learn that a replica has never served. */
  #warnOfLogin(node: Node): void {
    const { report, failure } = node.health;
    if (report) this.#loginSettled.add(node);
    if (failure?.why !== 'login' || node.isPrimary || this.#loginSettled.has(node)) return;
    this.#loginSettled.add(node);
    if (this.#events.logger.isLevelEnabled?.('warn') !== false) return;
    const message = `${node.name} refuses the login: ${describeError(failure.error)}`;
    process.emitWarning(message, { type: 'ReplicatedDatabaseWarning', code: 'NODE_REFUSES_LOGIN' });
  }

  #warnOfPosition(node: Node): void {
    const { report } = node.health;
    if (!report || node.position || node.diverged || node.health.promotedAtMs !== undefined) return;
    if (this.#warnedOfPosition.has(node) || (!report.positionProblem && (node.isPrimary || node.pool === 'write')))
      return;
    this.#warnedOfPosition.add(node);
    this.#events.logger.warn(
      { node: node.name, reason: report.positionProblem ?? 'it is not a physical standby' },
      "the replication position cannot be read: lag is only the server's own word, and reads after a write behave as in sticky mode",
    );
  }
}
