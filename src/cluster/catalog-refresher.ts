import { outsideScopes } from '../base/async-context.js';
import { nowMs } from '../base/clock.js';
import { ignore, startAwakeTimer, withDeadline } from '../base/deadlines.js';
import { describeError } from '../base/errors.js';
import type { Logger } from '../base/logger.js';
import { DEFINED } from '../engines/catalog/catalog.js';
import { type CatalogListener, CatalogReader } from '../engines/catalog/catalog-reader.js';
import { MYSQL_CATALOG } from '../engines/mysql/catalog-source.js';
import { POSTGRES_CATALOG } from '../engines/postgres/catalog-source.js';
import { hasUnknownNames } from '../routing/catalog-use.js';
import type { Plan, PlanCache } from '../routing/plan-cache.js';
import type { Cluster } from './cluster.js';
import type { Node } from './node/node.js';
import {
  CATALOG_CANCEL_TIMEOUT_MS,
  CATALOG_CHECK_INTERVAL_MS,
  CATALOG_FIRST_BACKOFF_MS,
  CATALOG_GATHER_MS,
  CATALOG_MAX_WAIT_MS,
  CATALOG_SCAN_TIMEOUT_MS,
} from './time-limits.js';

/** Checks that no caller waits for rest this many times as long as they took, so that a migration is not slowed. */
const REST_FACTOR = 4;

const HALTED = new Error('The catalog is no longer needed');

/** One look at the server's catalog, over a connection that lasts as long as it does. */
interface Check {
  /** It sees the DDL up to this number. */
  readonly covers: number;
  readonly controller: AbortController;
  /** These three end within `CATALOG_MAX_WAIT_MS`. */
  readonly relationsRead: Promise<void>;
  readonly routinesRead: Promise<void>;
  readonly settled: Promise<void>;
  readonly ended: Promise<void>;
}

/**
 * Keeps the plans' catalog current. It checks for changes at the start, after our own DDL, when a statement names
 * something unknown, and now and then. Only a statement whose route may depend on a check waits for it.
 */
export class CatalogRefresher {
  readonly #cluster: Cluster;
  readonly #plans: PlanCache;
  readonly #logger: Logger;
  readonly #reader: CatalogReader;
  /** The number of the latest DDL of this process; the start counts as the first. */
  #changes = 1;
  #covered = 0;
  readonly #changeOfCaller = new WeakMap<object, number>();
  #check: Check | undefined;
  #timer: NodeJS.Timeout | undefined;
  #dueAtMs = Number.POSITIVE_INFINITY;
  #restsUntilMs = 0;
  #backoffMs = CATALOG_FIRST_BACKOFF_MS;
  #state: 'new' | 'running' | 'paused' | 'stopped' = 'new';
  #failing = false;

  constructor(cluster: Cluster, plans: PlanCache, logger: Logger) {
    const { dialect, settings } = plans;
    this.#cluster = cluster;
    this.#plans = plans;
    this.#logger = logger;
    const source = dialect === 'postgres' ? POSTGRES_CATALOG : MYSQL_CATALOG;
    this.#reader = new CatalogReader(dialect, source, settings.replicaFunctions);
    plans.onUnknownName = (isNew): void => this.#checkIn(isNew && !this.#failing ? CATALOG_GATHER_MS : this.#backoffMs);
  }

  /** Undefined if the statement can be routed now. `caller` is an identity: a session, or the instance outside any. */
  whenCurrent(plan: Plan, caller: object): Promise<void> | undefined {
    if (this.#covered === this.#changes || this.#state !== 'running') return undefined;
    const use = this.#plans.use(plan);
    const ownChange = this.#covered === 0 ? 1 : (this.#changeOfCaller.get(caller) ?? 0);
    const afterOwnChange = ownChange > this.#covered;
    const mayBeReplaced = afterOwnChange && (use.effects & DEFINED) !== 0;
    const mayBeNew = !this.#failing && hasUnknownNames(use) && (afterOwnChange || this.#plans.newNames(use).length > 0);
    if (!mayBeReplaced && !mayBeNew) return undefined;
    return this.#untilKnown(plan, this.#changes);
  }

  /** DDL of these callers has been committed. */
  invalidate(callers: Iterable<object>): void {
    this.#changes++;
    for (const caller of callers) this.#changeOfCaller.set(caller, this.#changes);
    this.#checkIn(CATALOG_GATHER_MS);
  }

  /** The first check. Resolves when statements can be routed, and never rejects. */
  async refresh(): Promise<void> {
    if (this.#state === 'new') this.#state = 'running';
    await this.#start()?.relationsRead;
  }

  /** Waits a bounded time for the rest of a large catalog. */
  async settled(): Promise<void> {
    await this.#check?.settled;
  }

  /** Until `resume` it keeps no timer and no connection. */
  pause(): void {
    if (this.#state === 'running') void this.#halt('paused');
  }

  resume(): void {
    if (this.#state !== 'paused') return;
    this.#state = 'running';
    this.#checkIn(0);
  }

  /** Resolves once a scan that was running has been cancelled on its server. */
  stop(): Promise<void> {
    return this.#halt('stopped');
  }

  async #halt(state: 'paused' | 'stopped'): Promise<void> {
    this.#state = state;
    this.#clearTimer();
    this.#check?.controller.abort(HALTED);
    await this.#check?.ended;
  }

  async #untilKnown(plan: Plan, change: number): Promise<void> {
    const earlier = this.#check;
    if (earlier && earlier.covers < change) await earlier.settled;
    if (this.#covered >= change) return;
    const check = this.#start();
    await check?.relationsRead;
    const { effects, unknownFunctions } = this.#plans.use(plan);
    if (effects & DEFINED || unknownFunctions.length > 0) await check?.routinesRead;
  }

  /** Brings the next check forward; never puts it off. */
  #checkIn(delayMs: number): void {
    const dueAtMs = Math.max(nowMs() + delayMs, this.#restsUntilMs);
    if (this.#state !== 'running' || dueAtMs >= this.#dueAtMs) return;
    this.#clearTimer();
    this.#dueAtMs = dueAtMs;
    if (!this.#check) this.#timer = outsideScopes(() => setTimeout(() => this.#start(), dueAtMs - nowMs()).unref());
  }

  #clearTimer(): void {
    clearTimeout(this.#timer);
    this.#dueAtMs = Number.POSITIVE_INFINITY;
  }

  #start(): Check | undefined {
    if (this.#check || this.#state !== 'running') return this.#check;
    this.#clearTimer();
    const { writers, primaryReaders, replicas } = this.#cluster.view;
    const node = writers[0] ?? primaryReaders[0] ?? [...replicas.values()].flat()[0];
    if (node) this.#check = outsideScopes(() => this.#startOn(node));
    else this.#checkIn(CATALOG_FIRST_BACKOFF_MS);
    return this.#check;
  }

  #startOn(node: Node): Check {
    const covers = this.#changes;
    const controller = new AbortController();
    const [relations, routines] = [milestone(), milestone()];
    const ended = this.#run(node, covers, controller, {
      publish: (catalog) => this.#plans.setCatalog(catalog),
      relationsRead: relations.reach,
      routinesRead: routines.reach,
    });
    const settled = withDeadline(ended, CATALOG_MAX_WAIT_MS, ignore);
    const routinesRead = Promise.race([routines.reached, settled]);
    const relationsRead = Promise.race([relations.reached, routinesRead]);
    return { covers, controller, relationsRead, routinesRead, settled, ended };
  }

  async #run(node: Node, covers: number, controller: AbortController, listener: CatalogListener): Promise<void> {
    const plans = this.#plans;
    const startedAtMs = nowMs();
    const before = plans.catalog;
    const sought = plans.takeSoughtNames();
    const cancelTimer = startAwakeTimer(CATALOG_SCAN_TIMEOUT_MS, () =>
      controller.abort(new Error(`The catalog was not read within ${CATALOG_SCAN_TIMEOUT_MS} ms`)),
    );
    try {
      await this.#scan(node, controller.signal, listener);
      plans.noteSought(sought);
      this.#failing = false;
    } catch (error) {
      if (controller.signal.reason !== HALTED) this.#noteFailure(error);
    }
    cancelTimer();
    this.#covered = covers;
    this.#check = undefined;
    this.#planNext(nowMs() - startedAtMs, plans.catalog !== before && !this.#failing);
  }

  #planNext(tookMs: number, foundNews: boolean): void {
    const askedForInMs = this.#dueAtMs - nowMs();
    this.#backoffMs = foundNews ? CATALOG_FIRST_BACKOFF_MS : Math.min(2 * this.#backoffMs, CATALOG_CHECK_INTERVAL_MS);
    this.#restsUntilMs = nowMs() + Math.min(REST_FACTOR * tookMs, CATALOG_CHECK_INTERVAL_MS);
    this.#clearTimer();
    this.#checkIn(Math.max(0, Math.min(askedForInMs, this.#failing ? this.#backoffMs : CATALOG_CHECK_INTERVAL_MS)));
  }

  async #scan(node: Node, signal: AbortSignal, listener: CatalogListener): Promise<void> {
    const connection = await node.openBare(signal);
    let abandoned: Promise<void> | undefined;
    // A server does not notice a closed socket while it works.
    const abandon = (): void => {
      const cancelled = connection.cancel(AbortSignal.timeout(CATALOG_CANCEL_TIMEOUT_MS));
      abandoned = cancelled.then(() => connection.destroy(signal.reason));
    };
    signal.addEventListener('abort', abandon);
    try {
      signal.throwIfAborted();
      await this.#reader.read(connection, signal, listener);
    } finally {
      signal.removeEventListener('abort', abandon);
      await (abandoned ?? connection.close());
    }
  }

  #noteFailure(error: unknown): void {
    if (this.#failing) return;
    this.#failing = true;
    const consequence = this.#plans.catalog ? 'the last one read stays in use' : "the users' functions are not known";
    this.#logger.warn({ error: describeError(error) }, `the catalog could not be read, so ${consequence}`);
  }
}

function milestone(): { readonly reached: Promise<void>; readonly reach: () => void } {
  let reach: () => void = ignore;
  const reached = new Promise<void>((resolve) => {
    reach = resolve;
  });
  return { reached, reach };
}
