import type { ActiveCalls } from '../base/active-calls.js';
import { outsideScopes } from '../base/async-context.js';
import { ReplicatedDatabaseError } from '../base/errors.js';
import type { CatalogRefresher } from '../cluster/catalog-refresher.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Membership } from '../cluster/discovery/membership.js';
import { startUp, untilTried } from '../cluster/startup.js';
import { DEFAULT_IDLE_AFTER_MS } from '../cluster/time-limits.js';
import type { Settings } from '../config/settings.js';
import type { NodeFinder } from '../execution/selection/node-finder.js';
import type { NodeSelector } from '../execution/selection/node-selector.js';
import type { Fleet } from '../fleet/fleet.js';
import { READ_POOL, WRITE_POOL } from '../routing/pool-names.js';
import { IdleTimer } from './idle-timer.js';

export interface LifecycleParts {
  readonly settings: Settings;
  readonly cluster: Cluster;
  readonly activeCalls: ActiveCalls;
  readonly membership: Membership;
  readonly fleet: Fleet | undefined;
  readonly catalog: CatalogRefresher;
  readonly selector: NodeSelector;
  readonly finder: NodeFinder;
}

/** Starts and stops the parts of one database, and puts them to sleep while nobody uses it. */
export class Lifecycle {
  stopped = false;
  readonly #parts: LifecycleParts;
  readonly #idle: IdleTimer;
  #starting: Promise<void> | undefined;
  #started = false;
  #hasSlept = false;
  #closing: Promise<void> | undefined;

  constructor(parts: LifecycleParts) {
    this.#parts = parts;
    const { idleAfterMs = DEFAULT_IDLE_AFTER_MS } = parts.settings.health;
    this.#idle = new IdleTimer(
      idleAfterMs,
      () => this.#isInUse(),
      () => this.#sleep(),
    );
    if (parts.fleet) parts.fleet.onUse = (): void => this.#idle.use();
  }

  get closed(): boolean {
    return this.#closing !== undefined;
  }

  checkOpen(): void {
    if (this.#closing) throw closedError();
  }

  /** Undefined if calls can be routed now. */
  whenStarted(): Promise<void> | undefined {
    this.#idle.use();
    return this.#started ? undefined : this.#start();
  }

  connect(): Promise<void> {
    return this.#parts.activeCalls.during(async () => {
      this.checkOpen();
      this.#idle.use();
      const again = this.#started;
      await this.#start();
      if (again && !this.#hasAnswer()) await this.#parts.cluster.probeAll();
      await untilTried(this.#parts.cluster, () => this.stopped);
      await this.#parts.catalog.settled();
      if (this.stopped) throw closedError();
      if (!this.#hasAnswer())
        throw this.#parts.finder.noNodeError(undefined, this.#parts.cluster.nodes, 'No node answers');
    });
  }

  async isReady(writes: boolean): Promise<boolean> {
    this.#idle.use();
    if (!this.#started && !this.closed) await this.#parts.activeCalls.during(() => this.#start());
    const { writers, primaryReaders, replicas } = this.#parts.cluster.view;
    const readsFromPrimary = this.#parts.selector.chain(READ_POOL).includes(WRITE_POOL) && primaryReaders.length > 0;
    const readsFromReplica = this.#parts.selector.chain(READ_POOL).some((pool) => replicas.has(pool));
    const reads =
      this.#parts.settings.routing.reads === 'primary'
        ? primaryReaders.length > 0
        : readsFromPrimary || readsFromReplica;
    return !this.closed && reads && (!writes || writers.length > 0);
  }

  close(timeoutMs: number): Promise<void> {
    this.#closing ??= outsideScopes(() => {
      this.#idle.stop();
      this.#parts.membership.stop();
      return this.#parts.activeCalls.finish(timeoutMs, () => this.#stop());
    });
    return this.#closing;
  }

  #hasAnswer(): boolean {
    return this.#parts.cluster.nodes.some(({ health }) => health.passes > 0);
  }

  #start(): Promise<void> {
    this.#starting ??= outsideScopes(async () => {
      const preparations = [this.#parts.membership.startDiscovery(), this.#parts.fleet?.start() ?? Promise.resolve()];
      await startUp(this.#parts.cluster, preparations, () => this.stopped);
      if (this.#hasSlept) this.#parts.catalog.resume();
      else await this.#parts.catalog.refresh();
      this.#started = true;
    });
    return this.#starting;
  }

  /** Listeners for node events and metrics want probes, unless the user has said how soon to stop them. */
  #isInUse(): boolean {
    const { activeCalls, cluster, settings } = this.#parts;
    return activeCalls.busy || (settings.health.idleAfterMs === undefined && cluster.isWatched);
  }

  #sleep(): void {
    const { fleet, membership, catalog, cluster } = this.#parts;
    fleet?.pause();
    if (!this.#started) return;
    this.#started = false;
    this.#hasSlept = true;
    this.#starting = undefined;
    membership.pauseDiscovery();
    catalog.pause();
    cluster.sleep();
  }

  async #stop(): Promise<void> {
    const error = closedError();
    this.stopped = true;
    this.#parts.finder.close(error);
    await Promise.all([this.#parts.catalog.stop(), this.#parts.fleet?.close(), this.#parts.cluster.close(error)]);
  }
}

function closedError(): Error {
  return new ReplicatedDatabaseError('CLOSED', 'The database has been closed');
}
