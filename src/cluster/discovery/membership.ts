import { outsideScopes } from '../../base/async-context.js';
import { nowMs } from '../../base/clock.js';
import { untilAborted, withDeadline } from '../../base/deadlines.js';
import { describeError, ReplicatedDatabaseError } from '../../base/errors.js';
import type { DiscoverySettings, NodeSettings, Settings } from '../../config/settings.js';
import { READ_POOL } from '../../routing/pool-names.js';
import type { Cluster } from '../cluster.js';
import type { EventPublisher } from '../events/events.js';
import type { Node } from '../node/node.js';
import { DISCOVER_TIMEOUT_MS, DRAIN_POLL_MS } from '../time-limits.js';

export const DEFAULT_DRAIN_TIMEOUT_MS = 30_000;
const MAX_DISCOVERED = 256;

/** Adds and removes replicas, for the user and for `replication.discover`. */
export class Membership {
  readonly #cluster: Cluster;
  readonly #settings: Settings;
  readonly #events: EventPublisher;
  readonly #discovered = new Set<Node>();
  readonly #removals = new WeakMap<Node, Promise<void>>();
  readonly #stopping = new AbortController();
  #timer: NodeJS.Timeout | undefined;
  #failing = false;
  /** Rises with each start and pause, so that a poll from before does not go on. */
  #round = 0;

  constructor(cluster: Cluster, settings: Settings, events: EventPublisher) {
    this.#cluster = cluster;
    this.#settings = settings;
    this.#events = events;
  }

  add(settings: NodeSettings): Node {
    const node = this.#cluster.add(settings);
    this.#events.publish('info', 'node:added', { node: node.name }, 'a replica was added');
    return node;
  }

  /** It takes no new work at once, and is closed when its work has ended or the time is up. */
  remove(node: Node, timeoutMs: number): Promise<void> {
    const removal = this.#removals.get(node) ?? this.#drain(node, timeoutMs);
    this.#removals.set(node, removal);
    return removal;
  }

  /** Resolves after the first answer, or its failure. */
  async startDiscovery(): Promise<void> {
    const { discovery } = this.#settings;
    const round = ++this.#round;
    if (discovery) await outsideScopes(() => this.#poll(discovery, round));
  }

  /** Until `startDiscovery`. */
  pauseDiscovery(): void {
    this.#round++;
    clearTimeout(this.#timer);
  }

  stop(): void {
    this.#stopping.abort();
    clearTimeout(this.#timer);
  }

  async #drain(node: Node, timeoutMs: number): Promise<void> {
    const deadlineAtMs = nowMs() + timeoutMs;
    this.#cluster.observe(node, { type: 'drain' });
    while (node.load.inFlight > 0 && nowMs() < deadlineAtMs && !this.#stopping.signal.aborted) {
      await this.#cluster.changes.next(DRAIN_POLL_MS);
    }
    if (this.#stopping.signal.aborted) return;
    await this.#cluster.remove(node, new Error(`${node.name} was removed`));
    this.#discovered.delete(node);
    this.#events.publish('info', 'node:removed', { node: node.name }, 'a replica was removed');
  }

  async #poll(discovery: DiscoverySettings, round: number): Promise<void> {
    const { signal } = this.#stopping;
    try {
      const answer = untilAborted((async () => discovery.discover())(), signal);
      this.#apply(
        await withDeadline(answer, DISCOVER_TIMEOUT_MS, () => {
          throw new Error(`no answer within ${DISCOVER_TIMEOUT_MS} ms`);
        }),
      );
      this.#failing = false;
    } catch (error) {
      if (!this.#failing && !signal.aborted) {
        this.#events.logger.warn({ error: describeError(error) }, 'replication.discover failed; the last list is kept');
      }
      this.#failing = true;
    }
    if (!signal.aborted && round === this.#round)
      this.#timer = setTimeout(() => this.#poll(discovery, round), discovery.intervalMs).unref();
  }

  /** Nodes from the configuration or `addReplica`, and one that has become the primary, are left alone. */
  #apply(answer: readonly unknown[]): void {
    if (!Array.isArray(answer) || answer.length === 0 || answer.length > MAX_DISCOVERED) {
      throw new ReplicatedDatabaseError('INVALID_CONFIG', `it must return a list of 1 to ${MAX_DISCOVERED} nodes`);
    }
    const wanted = answer.map((node) => this.#settings.resolveReplica(node, READ_POOL));
    const isSame = ({ name, endpoint }: NodeSettings, { settings }: Node): boolean =>
      name === settings.name && endpoint.host === settings.endpoint.host && endpoint.port === settings.endpoint.port;
    for (const node of this.#discovered) {
      if (!node.isPrimary && !wanted.some((each) => isSame(each, node)))
        void this.remove(node, DEFAULT_DRAIN_TIMEOUT_MS);
    }
    for (const node of wanted) if (!this.#cluster.find(node.name)) this.#discovered.add(this.add(node));
  }
}
