import type { EventEmitter } from 'node:events';
import { ActiveCalls } from '../base/active-calls.js';
import { ScopeSlot } from '../base/async-context.js';
import { CatalogRefresher } from '../cluster/catalog-refresher.js';
import { Cluster } from '../cluster/cluster.js';
import { Membership } from '../cluster/discovery/membership.js';
import { EventPublisher } from '../cluster/events/events.js';
import type { Node } from '../cluster/node/node.js';
import type { PoolSettings, Settings } from '../config/settings.js';
import type { Command } from '../engines/command.js';
import type { Engine } from '../engines/engine.js';
import { createMySqlEngine } from '../engines/mysql/engine.js';
import { createPostgresEngine } from '../engines/postgres/engine.js';
import type { Call } from '../execution/call.js';
import { Executor } from '../execution/executor.js';
import { Recorder } from '../execution/recorder.js';
import type { Services } from '../execution/services.js';
import { withComment } from '../execution/sql-comment.js';
import { Fleet } from '../fleet/fleet.js';
import { PlanCache } from '../routing/plan-cache.js';
import { createScheduler } from '../routing/schedulers/create-scheduler.js';
import { CausalReads } from '../session/causal-reads.js';
import { MemoryMarkStore } from '../session/memory-mark-store.js';
import type { SessionHost } from '../session/session-state.js';
import { Lifecycle } from './lifecycle.js';
import { NO_SCOPE, type Scope } from './scope.js';
import { createSessionHost } from './session-host.js';

/** Wires the parts of one database. */
export class Core implements Services {
  readonly settings: Settings;
  readonly engine: Engine;
  readonly cluster: Cluster;
  readonly plans: PlanCache;
  readonly activeCalls: ActiveCalls;
  readonly events: EventPublisher;
  readonly recorder: Recorder;
  readonly causalReads: CausalReads;
  readonly membership: Membership;
  readonly executor: Executor;
  readonly lifecycle: Lifecycle;
  readonly sessionHost: SessionHost;
  /** The shards of one database share theirs. */
  scopes: ScopeSlot<Scope> = new ScopeSlot();
  readonly #fleet: Fleet | undefined;
  readonly #catalog: CatalogRefresher;

  constructor(settings: Settings, emitter: EventEmitter) {
    const { dialect, name, consistency } = settings;
    this.settings = settings;
    this.engine = dialect === 'postgres' ? createPostgresEngine() : createMySqlEngine();
    this.events = new EventPublisher(emitter, settings.logger);
    this.cluster = new Cluster(settings, this.engine, this.events);
    this.membership = new Membership(this.cluster, settings, this.events);
    this.#fleet = settings.redis && new Fleet(settings.redis, settings, this.cluster, this.events);
    this.plans = new PlanCache(dialect, settings.routing);
    this.activeCalls = new ActiveCalls(() => this.executor.watchdog.check());
    this.#catalog = new CatalogRefresher(this.cluster, this.plans, settings.logger);
    this.recorder = new Recorder(this.cluster, this.#catalog, this.events, { dialect, database: name });
    this.causalReads = new CausalReads(this.cluster, consistency);
    this.executor = new Executor(this, (pool) => {
      const { algorithm } = settings.pools.get(pool) as PoolSettings;
      const rotation = algorithm === 'round-robin' ? this.#fleet?.rotations.join(pool) : undefined;
      return createScheduler(algorithm, { random: Math.random, rotation });
    });
    const { selector, finder } = this.executor;
    const { cluster, activeCalls, membership } = this;
    this.lifecycle = new Lifecycle({
      settings,
      cluster,
      activeCalls,
      membership,
      fleet: this.#fleet,
      catalog: this.#catalog,
      selector,
      finder,
    });
    this.sessionHost = createSessionHost(
      settings,
      this.causalReads,
      this.activeCalls,
      this.#fleet?.marks ?? new MemoryMarkStore(),
    );
  }

  get scope(): Scope {
    return this.scopes.current ?? NO_SCOPE;
  }

  get closed(): boolean {
    return this.lifecycle.closed;
  }

  checkOpen(): void {
    this.lifecycle.checkOpen();
  }

  readonly whenRoutable = (call: Call): Promise<void> | undefined =>
    this.lifecycle.whenStarted() ?? this.#catalog.whenCurrent(call.plan, call.context.part);

  readonly commandFor = (call: Call, node: Node): Command =>
    this.settings.sqlComments ? withComment(call.command, node) : call.command;

  /** Tells the other app servers of a `blacklist`, or without a duration of a `restore`. `close` waits for it. */
  shareOrder(node: Node, durationMs?: number): void {
    const fleet = this.#fleet;
    if (fleet && !this.lifecycle.stopped) void this.activeCalls.during(() => fleet.tellOrder(node, durationMs));
  }

  connect(): Promise<void> {
    return this.lifecycle.connect();
  }

  isReady(writes: boolean): Promise<boolean> {
    return this.lifecycle.isReady(writes);
  }

  close(timeoutMs: number): Promise<void> {
    return this.lifecycle.close(timeoutMs);
  }
}
