import { nowMs } from '../base/clock.js';
import { Condition } from '../base/condition.js';
import { ReplicatedDatabaseError } from '../base/errors.js';
import type { NodeSettings, Settings } from '../config/settings.js';
import type { Engine } from '../engines/engine.js';
import { READ_POOL, WRITE_POOL } from '../routing/pool-names.js';
import type { AttemptFailure } from '../routing/retry-rule.js';
import { type EventPublisher, NODE_EVENTS } from './events/events.js';
import { StateChangePublisher } from './events/state-change-publisher.js';
import { Monitor } from './monitoring/monitor.js';
import { Node, type NodeContext } from './node/node.js';
import { buildView, type ClusterView, EMPTY_VIEW } from './node/view.js';
import { ServerAssessor } from './server-assessor.js';
import { isDeposedServer, pardon } from './state/deposed.js';
import { type NodeHealth, type Observation, transition } from './state/node-health.js';
import { assignRoles, initialRoles, isDiverged, type NodeDescription, type Roles } from './state/roles.js';
import { SILENT_NODE_MS, URGENT_FOR_MS } from './time-limits.js';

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
  readonly #assessor: ServerAssessor;
  readonly #events: EventPublisher;
  readonly #stateChanges: StateChangePublisher;
  readonly #multiPrimary: boolean;
  #followedElsewhere: string | undefined;
  #urgentUntilMs = 0;
  #phase: 'new' | 'probing' | 'serving' | 'closed' = 'new';

  constructor(settings: Settings, engine: Engine, events: EventPublisher) {
    this.#settings = settings;
    const writeEndpoint = (settings.nodes[0] as NodeSettings).endpoint;
    this.#nodeContext = {
      engine,
      onConnect: settings.onConnect,
      writeEndpoint,
      admit: (node, connection, signal) => this.monitor(node).admit(connection, signal),
    };
    this.#assessor = new ServerAssessor(settings);
    this.#events = events;
    this.#multiPrimary = settings.pools.get(WRITE_POOL)?.algorithm !== 'priority';
    this.nodes = settings.nodes.map((node) => this.#createNode(node));
    this.roles = initialRoles(this.nodes.map(describeForRoles), this.#multiPrimary);
    this.#stateChanges = new StateChangePublisher(events, this.roles);
    this.#applyRoles();
  }

  get probeTimeoutMs(): number {
    return this.#settings.health.timeoutMs;
  }

  /** Something listens for what only probes can tell. */
  get isWatched(): boolean {
    return NODE_EVENTS.some((name) => this.#events.hasListeners(name));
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
    for (const node of this.nodes) this.monitor(node).resume();
    void this.probeAll();
  }

  /** Roles are first assigned now, so that the node which happened to answer first is not preferred. */
  startServing(): void {
    if (this.#phase !== 'probing') return;
    this.#phase = 'serving';
    this.#update();
  }

  /** Closes every connection and forgets what the probes showed, until `startProbing`. Nothing may be running. */
  sleep(): void {
    if (this.#phase !== 'serving') return;
    this.#phase = 'new';
    this.view = EMPTY_VIEW;
    this.#assessor.forgetSamples();
    for (const node of this.nodes) {
      void this.monitor(node).stop(new Error('The database is idle'));
      node.retireConnections();
      node.servers.clear();
      node.positions.clear();
      this.#transition(node, { type: 'sleep' });
    }
    this.changes.notify();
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
    if (observation.type === 'restore') this.roles = pardon(this.roles, describeForRoles(node));
    else if (node.health === before) return;
    const otherServer = before.report !== undefined && before.report.serverId !== node.health.report?.serverId;
    // What was proven of the old server does not hold for the new one, and new lists make readers look again.
    if (otherServer) this.view = { ...this.view, replicas: EMPTY_VIEW.replicas };
    this.#update();
    if (otherServer) this.#leaveServer(node, before);
    this.#endOutage(node, before);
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
    const cutOff = kind !== 'dropped' && !wasConnected && node.open.to().length === 0 && node.health.queuedMs === 0;
    // The probe's old connection may still reach a primary that its address has left.
    const isCertain = kind === 'unavailable' ? node.isPrimary : !monitor.connected;
    if (cutOff && isCertain) this.observe(node, { type: 'connect-failed', error, generation });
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
      onServersChange: () => this.#update(),
      isUrgent: () => this.view.writers.length === 0 && nowMs() < this.#urgentUntilMs,
    });
    this.#monitors.set(node, monitor);
    return node;
  }

  #transition(node: Node, observation: Observation): void {
    const { blacklistMs, maxBlacklistMs } = this.#settings.health;
    const { detachedAtMs, report } = node.health;
    // A successor that sat out its ban would prolong the outage, and leave the old primary time to come back.
    const maySucceed =
      (detachedAtMs !== undefined && !node.twinOfPrimary) ||
      (node.settings.pool === WRITE_POOL && report?.writable === true);
    const onlyPrimary = (node.isPrimary || maySucceed) && this.view.writers.length === 0;
    node.health = transition(node.health, observation, { nowMs: nowMs(), blacklistMs, maxBlacklistMs, onlyPrimary });
  }

  /** The address leads elsewhere now. A transaction on a replaced primary must not commit what the new one will lack. */
  #leaveServer(node: Node, { report, suspect, failure }: NodeHealth): void {
    const server = node.servers.get(report?.serverId);
    node.restartConnects(SILENT_NODE_MS);
    if (!report || !server) return;
    const wasLost = suspect || failure?.why === 'unreachable';
    if (wasLost) server.silentSinceMs ??= nowMs();
    const replaced = isDeposedServer(report, this.roles, this.#multiPrimary) || (wasLost && report.feed !== 'group');
    if (!node.isPrimary || !replaced) return;
    const error = new Error(`${node.name} now leads to another server`);
    // A pooler's connections have moved with it, and it ends those whose server is gone.
    for (const connection of node.open.to(report.serverId))
      if (connection.backendId !== undefined) connection.destroy(error);
  }

  #endOutage(node: Node, before: NodeHealth): void {
    const { ban, failure } = node.health;
    // What is left from before may be dead without knowing it, and new connections can be made again.
    if (before.failure?.why === 'silent' && !failure && this.monitor(node).connected) {
      node.retireConnections();
      node.restartConnects(SILENT_NODE_MS);
    }
    if (!ban && before.ban) node.load.peak.reset();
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
    this.#assessServers();
    this.view = buildView(this.nodes, this.view, this.#settings.health.abandonAfterMs);
    this.#stateChanges.publish(this.nodes, this.roles);
    this.changes.notify();
  }

  #applyRoles(): void {
    const { primaries, deposed } = this.roles;
    const primaryIds = this.#primaryIds();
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
      node.isPrimary = isPrimary;
      node.twinOfPrimary = !isPrimary && report !== undefined && primaryIds.has(report.serverId);
      node.diverged = isDiverged(describeForRoles(node), this.roles, node.twinOfPrimary);
      node.pool = this.#poolOf(node);
    }
  }

  /** The standbys of a `write` list serve reads, unless the user has listed other nodes for that. */
  #poolOf({ name, isPrimary, settings, health: { report } }: Node): string {
    if (isPrimary) return WRITE_POOL;
    if (settings.pool !== WRITE_POOL) return settings.pool;
    const standby = report?.writable === false && !this.nodes.some((node) => node.settings.pool === READ_POOL);
    return standby || this.roles.rejoined.has(name) ? READ_POOL : WRITE_POOL;
  }

  #primaryIds(): Set<string | undefined> {
    const { primaries, deposed, history } = this.roles;
    const reports = primaries.filter((name) => !deposed.has(name)).map((name) => this.find(name)?.health.report);
    // A primary's address that leads to a standby does not make that server a primary.
    const own = reports.filter((report) => report && (report.writable || report.replication !== 'streaming'));
    return new Set([history?.report, ...own].map((report) => report?.serverId));
  }

  #assessServers(): void {
    const primaries = this.nodes.filter(({ isPrimary, diverged }) => isPrimary && !diverged);
    const source = primaries.find(({ health }) => !health.ban) ?? primaries[0];
    if (source && this.#phase === 'serving') this.#assessor.samplePrimary(source);
    const primaryIds = this.#primaryIds();
    for (const node of this.nodes) this.#transition(node, this.#assessor.assess(node, this.roles, primaryIds));
  }
}

function describeForRoles({ name, settings, health }: Node): NodeDescription {
  return { name, candidate: settings.pool === WRITE_POOL, health };
}
