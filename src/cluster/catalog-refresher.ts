import { isDeepStrictEqual } from 'node:util';
import { outsideScopes } from '../base/async-context.js';
import { describeError } from '../base/errors.js';
import type { Logger } from '../base/logger.js';
import type { Plan, PlanCache } from '../routing/plan-cache.js';
import type { Cluster } from './cluster.js';

const REFRESH_INTERVAL_MS = 60_000;
const RETRY_INTERVAL_MS = 2000;

/** Keeps the plans' catalog current: at the start, after our own DDL, and now and then for everyone else's. */
export class CatalogRefresher {
  /** Reads wait for `refresh` while this is set. */
  stale = true;
  readonly #cluster: Cluster;
  readonly #plans: PlanCache;
  readonly #logger: Logger;
  #invalidations = 0;
  #refreshing: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #warned = false;
  #stopped = false;

  constructor(cluster: Cluster, plans: PlanCache, logger: Logger) {
    this.#cluster = cluster;
    this.#plans = plans;
    this.#logger = logger;
  }

  /** Undefined if the statement can be routed now. `caller` is an identity: a session, or the instance outside any. */
  whenCurrent(plan: Plan, _caller: object): Promise<void> | undefined {
    return this.stale && plan.statement.access !== 'write' ? this.refresh() : undefined;
  }

  /** DDL of these callers has been committed. */
  invalidate(_callers: Iterable<object>): void {
    this.#invalidations++;
    this.stale = true;
  }

  /** Never rejects: without a catalog, the replicas' read-only guard still catches writes. */
  refresh(): Promise<void> {
    this.#refreshing ??= outsideScopes(() => this.#read()).finally(() => {
      this.#refreshing = undefined;
    });
    return this.#refreshing;
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
  }

  async #read(): Promise<void> {
    const invalidations = this.#invalidations;
    const { writers, replicas } = this.#cluster.view;
    const [node] = [...writers, ...[...replicas.values()].flat(), ...this.#cluster.view.primaryReaders];
    const catalog =
      node &&
      (await this.#cluster
        .monitor(node)
        .readCatalog()
        .catch((error) => this.#warn(error)));
    // The same object keeps the verdicts, and with them what replicas have refused.
    if (catalog && !isDeepStrictEqual(catalog, this.#plans.catalog)) this.#plans.catalog = catalog;
    if (invalidations === this.#invalidations) this.stale = false;
    clearTimeout(this.#timer);
    if (this.#stopped) return;
    const retrySoon = !catalog && !this.#warned;
    this.#timer = setTimeout(() => this.refresh(), retrySoon ? RETRY_INTERVAL_MS : REFRESH_INTERVAL_MS).unref();
  }

  #warn(error: unknown): undefined {
    if (!this.#warned && !this.#stopped) {
      this.#logger.warn(
        { error: describeError(error) },
        "the catalog could not be read, so the users' functions are not known",
      );
    }
    this.#warned = true;
    return undefined;
  }
}
