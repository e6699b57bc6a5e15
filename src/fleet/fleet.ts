import { outsideScopes } from '../base/async-context.js';
import { MAX_TIMER_MS } from '../base/clock.js';
import { CoalescedTask } from '../base/coalesced-task.js';
import { ignore, withDeadline } from '../base/deadlines.js';
import type { Cluster } from '../cluster/cluster.js';
import type { EventPublisher } from '../cluster/events/events.js';
import type { Node } from '../cluster/node/node.js';
import type { RedisSettings, Settings } from '../config/settings.js';
import { WRITE_POOL } from '../routing/pool-names.js';
import { exchange, type FleetUpdate } from './redis/fleet-hash.js';
import { type RedisKeys, redisKeys } from './redis/keys.js';
import { RedisLink } from './redis/link.js';
import { RedisMarkStore } from './redis/redis-mark-store.js';
import { SharedValues } from './redis/shared-values.js';
import { SharedBans } from './shared-bans.js';
import { SharedLoad } from './shared-load.js';
import { SharedPromotion } from './shared-promotion.js';
import { SharedRotations } from './shared-rotations.js';
import {
  FIRST_ANSWER_MS,
  INTERVAL_MS_PER_SERVER,
  MAX_INTERVAL_MS,
  MAX_MARK_EXPIRY_MS,
  MIN_FIGURES_LIFE_MS,
  MIN_INTERVAL_MS,
  MIN_MARK_EXPIRY_MS,
} from './time-limits.js';

const FIGURES_LIFE_INTERVALS = 4;

/** Joins one cluster to the other app servers, by one exchange with Redis at a time. No query waits for it. */
export class Fleet {
  readonly marks: RedisMarkStore;
  readonly rotations: SharedRotations;
  /** Called by each `start`, which a session with an id or an operator's order can cause without any query. */
  onUse: (() => void) | undefined;
  readonly #cluster: Cluster;
  readonly #events: EventPublisher;
  readonly #keys: RedisKeys;
  readonly #link: RedisLink;
  readonly #sharedValues = new SharedValues();
  readonly #load: SharedLoad;
  readonly #bans: SharedBans;
  readonly #promotion: SharedPromotion;
  readonly #exchanges: CoalescedTask;
  #lastExchange: Promise<void> = Promise.resolve();
  #starting: Promise<void> | undefined;
  /** The same start, as long as a session waits for it. */
  #firstWait: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #paused = false;
  #watching = false;
  #leaving = false;

  constructor(redis: RedisSettings, settings: Settings, cluster: Cluster, events: EventPublisher) {
    this.#cluster = cluster;
    this.#events = events;
    this.#keys = redisKeys(redis.prefix, settings.name);
    this.#link = new RedisLink(redis, {
      onDown: (error) => this.#onDown(error),
      onUp: () => events.publish('info', 'redis:up', {}, 'Redis answers again, and sharing resumes'),
    });
    this.marks = new RedisMarkStore(this.#link, this.#keys, markExpiryMs(settings), async () => {
      void this.start();
      await this.#firstWait;
    });
    this.rotations = new SharedRotations(cluster);
    this.#load = new SharedLoad(cluster);
    this.#bans = new SharedBans(cluster, this.#sharedValues);
    this.#promotion = new SharedPromotion(cluster, this.#sharedValues);
    const inTurn = (run: () => Promise<void>): Promise<void> => {
      this.#lastExchange = outsideScopes(() => this.#lastExchange.then(run));
      return this.#lastExchange;
    };
    this.#exchanges = new CoalescedTask(inTurn, () => this.#exchange());
  }

  /** Resolves when what the fleet knows has been applied, or Redis is found to be down. Never rejects. */
  start(): Promise<void> {
    if (this.#leaving) return Promise.resolve();
    this.#paused = false;
    this.onUse?.();
    this.#starting ??= outsideScopes(() => {
      void this.#watchCluster();
      const first = this.#exchanges.request();
      this.#firstWait = withDeadline(first, FIRST_ANSWER_MS, ignore);
      return first;
    });
    return this.#starting;
  }

  /** Until `start`. It takes effect after the next exchange that leaves nothing untold. */
  pause(): void {
    this.#paused = true;
  }

  /** Passes on a `blacklist`, or without a duration a `restore`. Resolves when Redis has it or is found to be down. */
  async tellOrder(node: Node, durationMs: number | undefined): Promise<void> {
    this.#bans.publish(node, durationMs);
    void this.start();
    await this.#flush();
  }

  /** Call it just before the cluster closes, whose last change ends the watch. */
  async close(): Promise<void> {
    this.#leaving = true;
    clearTimeout(this.#timer);
    if (this.#link.up || this.#unshared()) await this.#flush();
    if (this.#sharedValues.unshared) {
      this.#events.logger.warn({}, 'closed before Redis was told of a blacklist, a restore or a promotion');
    }
    await this.#link.close();
    await this.#lastExchange;
  }

  #unshared(): boolean {
    return this.#sharedValues.unshared || this.marks.unshared;
  }

  /** A fact takes two exchanges: one to date it, and one to post it. */
  async #flush(): Promise<void> {
    await this.#exchanges.request();
    if (this.#link.up && this.#unshared()) await this.#exchanges.request();
  }

  async #exchange(): Promise<void> {
    clearTimeout(this.#timer);
    const snapshot = await exchange(this.#link, this.#keys.fleet, () => this.#update());
    if (snapshot) {
      this.#sharedValues.read(snapshot);
      this.rotations.read(snapshot);
      if (!this.#leaving) {
        this.#load.read(snapshot);
        this.#reconcile();
      }
      await this.marks.makeUp(snapshot.epoch);
    }
    if (this.#leaving) return;
    if (this.#paused && !this.#unshared()) await this.#rest();
    else this.#timer = setTimeout(() => this.#exchanges.request(), this.#intervalMs()).unref();
  }

  #rest(): Promise<unknown> {
    this.#starting = undefined;
    this.#load.forget();
    this.rotations.forget();
    this.#cluster.changes.notify();
    return this.#link.rest();
  }

  #update(): FleetUpdate {
    const lifeMs = Math.max(MIN_FIGURES_LIFE_MS, FIGURES_LIFE_INTERVALS * this.#intervalMs());
    return {
      entries: new Map([...this.#sharedValues.update, ...this.#load.update(lifeMs, this.#leaving)]),
      turns: this.rotations.update(),
    };
  }

  #intervalMs(): number {
    return Math.min(Math.max(MIN_INTERVAL_MS, this.#load.servers * INTERVAL_MS_PER_SERVER), MAX_INTERVAL_MS);
  }

  /** So that a node which is added under a standing ban takes no query before the next exchange. */
  async #watchCluster(): Promise<void> {
    if (this.#watching) return;
    this.#watching = true;
    do {
      await this.#cluster.changes.next(MAX_TIMER_MS);
      if (!this.#leaving) this.#reconcile();
    } while (!this.#leaving && this.#starting);
    this.#watching = false;
  }

  #reconcile(): void {
    this.#bans.obey();
    this.#promotion.reconcile();
  }

  #onDown(error: Error): void {
    this.#load.forget();
    this.rotations.forget();
    this.#events.publish('warn', 'redis:down', { error }, 'Redis is down, so this app server balances alone');
  }
}

/** A mark has done its work once every replica that may serve has the write, and its sticky window is over. */
function markExpiryMs({ pools, consistency }: Settings): number {
  const lagsMs = [...pools].filter(([name]) => name !== WRITE_POOL).map(([, { maxLagMs }]) => maxLagMs);
  const neededMs = 2 * Math.max(consistency.stickyMs, ...lagsMs);
  return Math.ceil(Math.min(Math.max(MIN_MARK_EXPIRY_MS, neededMs), MAX_MARK_EXPIRY_MS));
}
