import { nowMs } from '../base/clock.js';
import { Condition } from '../base/condition.js';
import { ReplicatedDatabaseError } from '../base/errors.js';
import type { NodeSettings, Settings } from '../config/settings.js';
import type { Engine } from '../engines/engine.js';
import { READ_POOL, WRITE_POOL } from '../routing/pool-names.js';
import type { AttemptFailure } from '../routing/retry-rule.js';
import type { EventPublisher } from './events/events.js';
import { StateChangePublisher } from './events/state-change-publisher.js';
import { Monitor } from './monitoring/monitor.js';
import { Node, type NodeContext } from './node/node.js';
import { buildView, type ClusterView, EMPTY_VIEW } from './node/view.js';
import { LagMeter } from './state/lag-meter.js';
import { type NodeHealth, type Observation, transition } from './state/node-health.js';
import { assignRoles, initialRoles, isDiverged, type NodeDescription, type Roles } from './state/roles.js';
import { URGENT_FOR_MS } from './time-limits.js';

/** The nodes of one database. It applies what is observed of them, and keeps the view that queries pick from. */
export class Cluster {
  nodes: readonly Node[] = [];
  view: ClusterView = EMPTY_VIEW;
  roles: Roles;
  /** Notified after every observation. */
  readonly changes: Condition = new Condition();
  /** When a primary last acknowledged a write of this process. */
  lastWriteAtMs: number | undefined;
  readonly #settings: Settings;
  readonly #nodeContext: NodeContext;
  readonly #monitors = new WeakMap<Node, Monitor>();
  readonly #lagMeter: LagMeter;
  readonly #stateChanges: StateChangePublisher;
  readonly #multiPrimary: boolean;
  #followedElsewhere: string | undefined;
  #urgentUntilMs = 0;
  #phase: 'new' | 'probing' | 'serving' | 'closed' = 'new';

  constructor(settings: Settings, engine: Engine, events: EventPublisher) {
    this.#settings = settings;
    const writeEndpoint = (settings.nodes[0] as NodeSettings).endpoint;
    this.#nodeContext = { engine, onConnect: settings.onConnect, writeEndpoint };
    this.#lagMeter = new LagMeter(settings.health.intervalMs);
    this.#multiPrimary = settings.pools.get(WRITE_POOL)?.algorithm !== 'priority';
    this.nodes = settings.nodes.map((node) => this.#createNode(node));
    this.roles = initialRoles(this.nodes.map(describeForRoles), this.#multiPrimary);
    this.#stateChanges = new StateChangePublisher(events, this.roles);
    this.#applyRoles();
  }

  get probeTimeoutMs(): number {
    return this.#settings.health.timeoutMs;
  }

  find(name: string): Node | undefined {
    return this.nodes.find((node) => node.name === name);
  }

  monitor(node: Node): Monitor {
    return this.#monitors.get(node) as Monitor;
  }

  startProbing(): void {
    if (this.#phase !== 'new') return;
    this.#phase = 'probing';
    void this.probeAll();
  }

  /** Roles are first assigned now, so that the node which happened to answer first is not preferred. */
  startServing(): void {
    if (this.#phase !== 'probing') return;
    this.#phase = 'serving';
    this.#update();
  }

  async probeAll(): Promise<void> {
    await Promise.all(this.nodes.map((node) => this.monitor(node).probe()));
  }

  /** Probes often for a while, as long as there is no primary. */
  hurry(): void {
    const atMs = nowMs();
    if (atMs >= this.#urgentUntilMs) for (const node of this.nodes) this.monitor(node).probeSoon();
    this.#urgentUntilMs = atMs + URGENT_FOR_MS;
  }

  observe(node: Node, observation: Observation): void {
    if (this.#phase === 'closed') return;
    const before = node.health;
    const hadPrimary = this.view.writers.length > 0;
    this.#transition(node, observation);
    if (observation.type === 'answered' && node.health !== before) this.#measureLag(node);
    if (node.health === before) return;
    if (observation.type === 'restore') {
      this.roles = { ...this.roles, deposed: new Set([...this.roles.deposed].filter((name) => name !== node.name)) };
    }
    this.#renewConnections(node, before);
    this.#update();
    const promoted = node.health.promotedAtMs !== undefined && before.promotedAtMs === undefined;
    if (promoted) for (const each of this.nodes) this.monitor(each).expectMove();
    if (hadPrimary && this.view.writers.length === 0) this.hurry();
    if (observation.type === 'answered' && node.state === 'up' && this.#phase === 'serving')
      node.connections(undefined).pool.fill();
  }

  /**
   * A caller's statement or connect has failed. That is a reason to look, and no more: a statement can end its own
   * connection, and open connections may outlive the means to make new ones. Only a node to which there is no
   * connection, and none can be made, is banned without a probe.
   */
  reportFailure(node: Node, generation: number, kind: AttemptFailure, error: Error, wasConnected: boolean): void {
    if ((kind !== 'lost' && kind !== 'dropped' && kind !== 'unavailable') || generation !== node.health.generation)
      return;
    const monitor = this.monitor(node);
    const cutOff = kind === 'lost' && !wasConnected && node.open.to().length === 0 && node.health.queuedMs === 0;
    if (cutOff && !monitor.connected) this.observe(node, { type: 'connect-failed', error, generation });
    monitor.probeSoon(cutOff);
  }

  /** Other app servers have followed a promotion to this node. It is believed only as far as probes bear it out. */
  suggestPrimary(name: string | undefined): void {
    if (name === this.#followedElsewhere) return;
    this.#followedElsewhere = name;
    this.#update();
  }

  add(settings: NodeSettings): Node {
    if (this.find(settings.name)) {
      throw new ReplicatedDatabaseError('INVALID_CONFIG', `There is already a node named "${settings.name}"`);
    }
    const node = this.#createNode(settings);
    this.nodes = [...this.nodes, node];
    if (this.#phase !== 'new') void this.monitor(node).probe();
    return node;
  }

  /** Whatever still runs there fails with `error`. */
  async remove(node: Node, error: Error): Promise<void> {
    this.nodes = this.nodes.filter((other) => other !== node);
    this.#update();
    await Promise.all([this.monitor(node).stop(error), node.close(error)]);
  }

  async close(error: Error): Promise<void> {
    this.#phase = 'closed';
    this.view = EMPTY_VIEW;
    this.changes.notify();
    await Promise.all(this.nodes.flatMap((node) => [this.monitor(node).stop(error), node.close(error)]));
  }

  #createNode(settings: NodeSettings): Node {
    const node = new Node(settings, this.#nodeContext);
    const monitor = new Monitor(node, this.#nodeContext.engine, this.#settings.health, {
      observe: (observation) => this.observe(node, observation),
      isUrgent: () => this.view.writers.length === 0 && nowMs() < this.#urgentUntilMs,
    });
    this.#monitors.set(node, monitor);
    return node;
  }

  #transition(node: Node, observation: Observation): void {
    const { blacklistMs, maxBlacklistMs } = this.#settings.health;
    const { promotedAtMs, report } = node.health;
    // A successor that sat out its ban would prolong the outage, and leave the old primary time to come back.
    const maySucceed = promotedAtMs !== undefined || (node.settings.pool === WRITE_POOL && report?.writable === true);
    const onlyPrimary = (node.isPrimary || maySucceed) && this.view.writers.length === 0;
    node.health = transition(node.health, observation, { nowMs: nowMs(), blacklistMs, maxBlacklistMs, onlyPrimary });
  }

  #measureLag(node: Node): void {
    const { report } = node.health;
    if (!report) return;
    const source = this.view.primaryReaders[0] ?? this.nodes.find(({ isPrimary }) => isPrimary);
    if (node === source && report.shipped) this.#lagMeter.sample(report.serverId, report.shipped, nowMs());
    const { askedAtMs } = node.positions;
    const lagMs =
      node.isPrimary || node.twinOfPrimary ? 0 : this.#lagMeter.measure(report.applied, askedAtMs, report.behindMs);
    const maxLagMs = this.#settings.pools.get(node.pool)?.maxLagMs ?? Number.POSITIVE_INFINITY;
    this.#transition(node, { type: 'lag', lagMs, maxLagMs });
  }

  #renewConnections(node: Node, before: NodeHealth): void {
    const { report, ban, failure } = node.health;
    const otherServer = before.report !== undefined && before.report.serverId !== report?.serverId;
    // What was left of an outage may be dead without knowing it.
    const outageOver = before.failure?.why === 'silent' && !failure && this.monitor(node).connected;
    if (otherServer || outageOver) node.retireConnections();
    if (otherServer && node.isPrimary && (before.suspect || before.failure?.refused === false)) {
      const error = new Error(`${node.name} now leads to another server`);
      for (const connection of node.open.to(before.report?.serverId)) connection.destroy(error);
    }
    if (!ban && before.ban) node.load.peak.reset();
    // What was proven of the old server does not hold for the new one, and new lists make readers look again.
    if (otherServer) this.view = { ...this.view, replicas: EMPTY_VIEW.replicas };
  }

  #update(): void {
    if (this.#phase === 'closed') return;
    if (this.#phase === 'serving') {
      const { failover, health } = this.#settings;
      this.roles = assignRoles(this.roles, this.nodes.map(describeForRoles), {
        multiPrimary: this.#multiPrimary,
        followPromotion: failover.followPromotion,
        overlapMs: health.timeoutMs + health.intervalMs,
        lastWriteAtMs: this.lastWriteAtMs,
        followedElsewhere: this.#followedElsewhere,
      });
    }
    this.#applyRoles();
    this.view = buildView(this.nodes, this.view, this.#settings.health.abandonAfterMs);
    this.#stateChanges.publish(this.nodes, this.roles);
    this.changes.notify();
  }

  #applyRoles(): void {
    const { primaries, deposed, rejoined } = this.roles;
    const primaryIds = primaries.map((name) => this.find(name)?.health.report?.serverId);
    for (const node of this.nodes) {
      const isPrimary = primaries.includes(node.name);
      if (isPrimary !== node.isPrimary) {
        // A connection is opened for one role: a replica's is read-only.
        node.retireConnections();
        node.positions.forgetHistory();
        // A transaction that is still open there must not commit what the new primary will never have.
        if (deposed.has(node.name)) node.destroyConnections(new Error(`${node.name} is no longer the primary`));
      }
      const { report } = node.health;
      const listedIn = node.settings.pool;
      node.isPrimary = isPrimary;
      node.twinOfPrimary = !isPrimary && report !== undefined && primaryIds.includes(report.serverId);
      node.diverged = isDiverged(describeForRoles(node), this.roles, node.twinOfPrimary);
      node.pool = isPrimary ? WRITE_POOL : listedIn === WRITE_POOL && rejoined.has(node.name) ? READ_POOL : listedIn;
    }
  }
}

function describeForRoles({ name, settings, health }: Node): NodeDescription {
  return { name, candidate: settings.pool === WRITE_POOL, health };
}
