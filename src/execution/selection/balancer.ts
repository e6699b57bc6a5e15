import { awakeMs } from '../../base/clock.js';
import { describeError } from '../../base/errors.js';
import type { Cluster } from '../../cluster/cluster.js';
import type { EventPublisher } from '../../cluster/events/events.js';
import type { Node } from '../../cluster/node/node.js';
import { describeTrouble } from '../../cluster/node/status.js';
import type { NodeSettings, Settings } from '../../config/settings.js';
import type { Scheduler } from '../../routing/scheduler.js';
import { SlowNodes } from '../../routing/slow-nodes.js';
import type { Attempt } from '../attempt.js';
import type { Call } from '../call.js';
import { FallbackLimiter } from './fallback-limiter.js';
import type { Selection } from './node-selector.js';

interface PoolState {
  readonly scheduler: Scheduler;
  readonly slowNodes: SlowNodes<Node> | undefined;
  readonly limiter: FallbackLimiter | undefined;
  /** Its `fallback` event was published, and no replica has served since. */
  exhausted: boolean;
}

/** Acts on a selection: chooses one of its candidates, and tells of a call that had to leave its usual way. */
export class Balancer {
  readonly #cluster: Cluster;
  readonly #events: EventPublisher;
  readonly #pools = new Map<string, PoolState>();

  constructor(cluster: Cluster, events: EventPublisher, settings: Settings, schedulerFor: (pool: string) => Scheduler) {
    this.#cluster = cluster;
    this.#events = events;
    const { limits } = settings.nodes[0] as NodeSettings;
    for (const [name, { fallback, avoidSlow }] of settings.pools) {
      const limited = fallback && Number.isFinite(fallback.maxConcurrent);
      this.#pools.set(name, {
        scheduler: schedulerFor(name),
        slowNodes: avoidSlow ? new SlowNodes() : undefined,
        limiter: limited ? new FallbackLimiter(name, fallback.maxConcurrent, limits) : undefined,
        exhausted: false,
      });
    }
  }

  /** That of the first pool with one that the call was displaced from. */
  limiterOf({ displacedFrom }: Selection): FallbackLimiter | undefined {
    return displacedFrom?.map((name) => this.#pool(name).limiter).find(Boolean);
  }

  choose(call: Call, selection: Selection): Node {
    const { context, history } = call;
    const node = this.#schedule(call, selection.candidates);
    if (!node.isPrimary)
      context.part.pins?.picked(node.pool, node, context.consistency === 'eventual' ? undefined : call.startedAtMs);
    const pool = this.#pool(node.pool);
    if (pool.exhausted && this.#cluster.view.replicas.has(node.pool)) pool.exhausted = false;
    if (selection.displacedFrom) for (const name of selection.displacedFrom) this.#publishIfExhausted(name);
    if (selection.unproven)
      this.#events.publish('debug', 'read:unproven', { node: node.name }, 'a read may miss an earlier write');
    const from = history?.last;
    if (from && from.node !== node && !call.route.write && from.kind !== 'unfit' && from.kind !== 'behind') {
      const event = { from: from.node.name, to: node.name, reason: describeError(from.error) };
      this.#events.publish('debug', 'failover', event, 'a read moved to another node');
    }
    return node;
  }

  /** Of an attempt that was answered. */
  recordSpeed({ node, profile, sentAtAwakeMs, endedAtMs }: Attempt): void {
    this.#pool(node.pool).slowNodes?.record(node, profile, sentAtAwakeMs, awakeMs(endedAtMs));
  }

  close(error: Error): void {
    for (const { limiter } of this.#pools.values()) limiter?.close(error);
  }

  #pool(name: string): PoolState {
    return this.#pools.get(name) as PoolState;
  }

  #schedule({ context }: Call, candidates: readonly Node[]): Node {
    const first = candidates[0] as Node;
    if (candidates.length === 1 && first.isPrimary) return first;
    const { scheduler, slowNodes } = this.#pool(first.pool);
    let preferred = candidates;
    if (candidates.some(wasStuck)) {
      const others = candidates.filter((node) => !wasStuck(node) || node.connections(context.variant).pool.hasRoom);
      if (others.length > 0) preferred = others;
    }
    return scheduler.pick(slowNodes?.narrow(preferred, awakeMs()) ?? preferred, context) as Node;
  }

  /** A pool whose replicas are merely behind, busy or of no use to one call is not exhausted. */
  #publishIfExhausted(name: string): void {
    const pool = this.#pool(name);
    if (pool.exhausted || this.#cluster.view.replicas.has(name)) return;
    const members = this.#cluster.nodes.filter((node) => node.pool === name);
    if (members.length === 0) return;
    pool.exhausted = true;
    const reason = members.map(describeTrouble).join('; ');
    this.#events.publish('warn', 'fallback', { pool: name, reason }, 'a pool has no replica left');
  }
}

function wasStuck({ load }: Node): boolean {
  return load.stuckSinceAwakeMs !== undefined;
}
