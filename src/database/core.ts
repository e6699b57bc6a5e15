import type { EventEmitter } from 'node:events';
import { ActiveCalls } from '../base/active-calls.js';
import { outsideScopes, ScopeSlot } from '../base/async-context.js';
import { ReplicatedDatabaseError } from '../base/errors.js';
import { CatalogRefresher } from '../cluster/catalog-refresher.js';
import { Cluster } from '../cluster/cluster.js';
import { Membership } from '../cluster/discovery/membership.js';
import { EventPublisher } from '../cluster/events/events.js';
import type { Node } from '../cluster/node/node.js';
import { startUp, untilTried } from '../cluster/startup.js';
import { checkStalledNodes } from '../cluster/watchdog.js';
import type { PoolSettings, Settings } from '../config/settings.js';
import type { Command } from '../engines/command.js';
import type { Connection } from '../engines/connection.js';
import type { Engine } from '../engines/engine.js';
import { createMySqlEngine } from '../engines/mysql/engine.js';
import { createPostgresEngine } from '../engines/postgres/engine.js';
import type { Call } from '../execution/call.js';
import { Executor } from '../execution/executor.js';
import { Recorder } from '../execution/recorder.js';
import { NodeFinder } from '../execution/selection/node-finder.js';
import { NodeSelector } from '../execution/selection/node-selector.js';
import type { Services } from '../execution/services.js';
import { withComment } from '../execution/sql-comment.js';
import { stopStatement } from '../execution/stop-statement.js';
import { Fleet } from '../fleet/fleet.js';
import { PlanCache } from '../routing/plan-cache.js';
import { READ_POOL, WRITE_POOL } from '../routing/pool-names.js';
import { createScheduler } from '../routing/schedulers/create-scheduler.js';
import { CausalReads } from '../session/causal-reads.js';
import { MemoryMarkStore } from '../session/memory-mark-store.js';
import { SessionPart } from '../session/session-part.js';
import type { SessionHost } from '../session/session-state.js';
import { NO_SCOPE, type Scope } from './scope.js';
import { createSessionHost } from './session-host.js';

/** Wires the parts of one database, and starts and stops them. */
export class Core implements Services {
  readonly settings: Settings;
  readonly engine: Engine;
  readonly cluster: Cluster;
  readonly plans: PlanCache;
  readonly activeCalls: ActiveCalls;
  readonly events: EventPublisher;
  readonly recorder: Recorder;
  readonly membership: Membership;
  readonly executor: Executor;
  readonly sessionHost: SessionHost;
  /** Outside any session the instance counts as one. */
  readonly instancePart: SessionPart;
  /** The shards of one database share theirs. */
  scopes: ScopeSlot<Scope> = new ScopeSlot();
  readonly #fleet: Fleet | undefined;
  readonly #catalog: CatalogRefresher;
  readonly #selector: NodeSelector;
  readonly #finder: NodeFinder;
  #starting: Promise<void> | undefined;
  #started = false;
  #closing: Promise<void> | undefined;
  #stopped = false;

  constructor(settings: Settings, emitter: EventEmitter) {
    const { dialect, name, consistency } = settings;
    this.settings = settings;
    this.engine = dialect === 'postgres' ? createPostgresEngine() : createMySqlEngine();
    this.events = new EventPublisher(emitter, settings.logger);
    this.cluster = new Cluster(settings, this.engine, this.events);
    this.membership = new Membership(this.cluster, settings, this.events);
    this.#fleet = settings.redis && new Fleet(settings.redis, settings, this.cluster, this.events);
    this.plans = new PlanCache(dialect, settings.routing);
    this.activeCalls = new ActiveCalls(() => checkStalledNodes(this.cluster));
    this.#catalog = new CatalogRefresher(this.cluster, this.plans, settings.logger);
    this.recorder = new Recorder(this.cluster, this.#catalog, this.events, { dialect, database: name });
    const causalReads = new CausalReads(this.cluster, consistency.waitMs);
    this.#selector = new NodeSelector(this.cluster, causalReads, this.events, settings, (pool) => {
      const { algorithm } = settings.pools.get(pool) as PoolSettings;
      const rotation = algorithm === 'round-robin' ? this.#fleet?.rotations.join(pool) : undefined;
      return createScheduler(algorithm, { random: Math.random, rotation });
    });
    this.#finder = new NodeFinder(this.cluster, this.#selector, causalReads, settings);
    this.executor = new Executor(this, this.#selector, this.#finder);
    this.sessionHost = createSessionHost(
      settings,
      causalReads,
      this.activeCalls,
      this.#fleet?.marks ?? new MemoryMarkStore(),
    );
    this.instancePart = new SessionPart(consistency.stickyMs, false);
  }

  get scope(): Scope {
    return this.scopes.current ?? NO_SCOPE;
  }

  get closed(): boolean {
    return this.#closing !== undefined;
  }

  checkOpen(): void {
    if (this.#closing) throw closedError();
  }

  readonly whenRoutable = (call: Call): Promise<void> | undefined => {
    if (!this.#started) return this.#start();
    return this.#catalog.stale && call.plan.statement.access !== 'write' ? this.#catalog.refresh() : undefined;
  };

  readonly commandFor = (call: Call, node: Node): Command =>
    this.settings.sqlComments ? withComment(call.command, node) : call.command;

  readonly stopStatement = (connection: Connection, answered: Promise<unknown>, graceMs?: number): Promise<void> =>
    this.activeCalls.during(() => stopStatement(connection, answered, graceMs));

  connect(): Promise<void> {
    return this.activeCalls.during(async () => {
      this.checkOpen();
      const again = this.#started;
      await this.#start();
      if (again && !this.#hasAnswer()) await this.cluster.probeAll();
      await untilTried(this.cluster, () => this.#stopped);
      if (this.#stopped) throw closedError();
      if (!this.#hasAnswer()) throw this.#finder.noNodeError(undefined, this.cluster.nodes, 'No node answers');
    });
  }

  async isReady(writes: boolean): Promise<boolean> {
    if (!this.#started && !this.closed) await this.activeCalls.during(() => this.#start());
    const { writers, primaryReaders, replicas } = this.cluster.view;
    const readsFromPrimary = this.#selector.chain(READ_POOL).includes(WRITE_POOL) && primaryReaders.length > 0;
    const readsFromReplica = this.#selector.chain(READ_POOL).some((pool) => replicas.has(pool));
    const reads =
      this.settings.routing.reads === 'primary' ? primaryReaders.length > 0 : readsFromPrimary || readsFromReplica;
    return !this.closed && reads && (!writes || writers.length > 0);
  }

  /** Tells the other app servers of a `blacklist`, or without a duration of a `restore`. `close` waits for it. */
  shareOrder(node: Node, durationMs?: number): void {
    const fleet = this.#fleet;
    if (fleet && !this.#stopped) void this.activeCalls.during(() => fleet.tellOrder(node, durationMs));
  }

  close(timeoutMs: number): Promise<void> {
    this.#closing ??= outsideScopes(() => {
      this.membership.stop();
      return this.activeCalls.finish(timeoutMs, () => this.#stop());
    });
    return this.#closing;
  }

  #hasAnswer(): boolean {
    return this.cluster.nodes.some(({ health }) => health.passes > 0);
  }

  #start(): Promise<void> {
    this.#starting ??= outsideScopes(async () => {
      const preparations = [this.membership.startDiscovery(), this.#fleet?.start() ?? Promise.resolve()];
      await startUp(this.cluster, preparations, () => this.#stopped);
      await this.#catalog.refresh();
      this.#started = true;
    });
    return this.#starting;
  }

  async #stop(): Promise<void> {
    const error = closedError();
    this.#stopped = true;
    this.#catalog.stop();
    this.#finder.close(error);
    await Promise.all([this.#fleet?.close(), this.cluster.close(error)]);
  }
}

function closedError(): Error {
  return new ReplicatedDatabaseError('CLOSED', 'The database has been closed');
}
