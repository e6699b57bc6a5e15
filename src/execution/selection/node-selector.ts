import type { Cluster } from '../../cluster/cluster.js';
import type { EventPublisher } from '../../cluster/events/events.js';
import { Node } from '../../cluster/node/node.js';
import { describeTrouble } from '../../cluster/node/status.js';
import { NO_NODES } from '../../cluster/node/view.js';
import type { Fallback, NodeSettings, Settings } from '../../config/settings.js';
import { covers, reaches } from '../../engines/position.js';
import { WRITE_POOL } from '../../routing/pool-names.js';
import type { Scheduler } from '../../routing/scheduler.js';
import type { CausalReads } from '../../session/causal-reads.js';
import type { Call } from '../call.js';
import { FallbackLimiter } from './fallback-limiter.js';
import { freshReplicas, pinnedReplica } from './session-rules.js';

/** Why no node can be picked yet. */
export type WaitReason =
  | { readonly wait: 'primary' | 'any-node' }
  | { readonly wait: 'catch-up'; readonly replicas: readonly Node[] }
  | { readonly wait: 'permit'; readonly permits: FallbackLimiter };

interface PoolState {
  readonly name: string;
  readonly scheduler: Scheduler;
  readonly fallback: Fallback | undefined;
  readonly permits: FallbackLimiter | undefined;
  /** Its `fallback` event was told, and no replica has served since. */
  exhausted: boolean;
}

const NO_PRIMARY: WaitReason = { wait: 'primary' };
const NO_NODE: WaitReason = { wait: 'any-node' };

/** Picks the node for a call from what is known now. It does no I/O, and names what to wait for instead. */
export class NodeSelector {
  readonly #cluster: Cluster;
  readonly #causalReads: CausalReads;
  readonly #events: EventPublisher;
  readonly #settings: Settings;
  readonly #pools = new Map<string, PoolState>();

  constructor(
    cluster: Cluster,
    causalReads: CausalReads,
    events: EventPublisher,
    settings: Settings,
    schedulerFor: (pool: string) => Scheduler,
  ) {
    this.#cluster = cluster;
    this.#causalReads = causalReads;
    this.#events = events;
    this.#settings = settings;
    const { limits } = settings.nodes[0] as NodeSettings;
    for (const [name, { fallback }] of settings.pools) {
      const permits =
        fallback && Number.isFinite(fallback.maxConcurrent)
          ? new FallbackLimiter(name, fallback.maxConcurrent, limits)
          : undefined;
      this.#pools.set(name, { name, scheduler: schedulerFor(name), fallback, permits, exhausted: false });
    }
  }

  /** `caughtUp` says that replicas were already waited for. */
  pick(call: Call, caughtUp: boolean): Node | WaitReason {
    const picked = this.#pickByRoute(call, caughtUp);
    const { part, consistency } = call.context;
    const readsOnPrimary = picked instanceof Node && picked.isPrimary && !call.writable;
    if (!readsOnPrimary || (consistency ?? this.#settings.consistency.mode) !== 'causal') return picked;
    if (!this.#causalReads.mayBeAhead(part.tracker)) return picked;
    call.required ??= this.#causalReads.requiredWrites(part.tracker);
    if (this.#causalReads.isAhead(call.required)) return NO_PRIMARY;
    return caughtUp ? picked : { wait: 'catch-up', replicas: NO_NODES };
  }

  #pickByRoute(call: Call, caughtUp: boolean): Node | WaitReason {
    call.detour = undefined;
    call.boundToPrimary = false;
    if (call.route.pool === WRITE_POOL) return this.#pickPrimary(call) ?? NO_PRIMARY;
    const home = this.#pool(call.route.pool);
    let pool = home;
    for (;;) {
      const replicas = untried(this.#cluster.view.replicas.get(pool.name) ?? NO_NODES, call);
      if (replicas.length > 0) {
        pool.exhausted = false;
        return (
          (pool === home ? undefined : this.#gate(home, call)) ?? this.#pickReplica(call, pool, replicas, caughtUp)
        );
      }
      if (!pool.fallback) return this.#lastResort(call, caughtUp) ?? NO_NODE;
      this.#fallBack(call, pool);
      if (pool.fallback.pool === WRITE_POOL) break;
      pool = this.#pool(pool.fallback.pool);
    }
    if (untried(this.#cluster.view.writers, call).length === 0) {
      const replica = this.#lastResort(call, caughtUp);
      if (replica) return replica;
    }
    const primary = mayRetry(this.#cluster.view.primaryReaders, call).length > 0 && this.#pickPrimary(call);
    return primary ? (this.#gate(home, call) ?? this.#gate(pool, call) ?? primary) : NO_NODE;
  }

  /** Whether a call on a silent node has somewhere better to go, or like an unsent write had better wait. */
  hasAlternative(call: Call): boolean {
    if (call.writable) return true;
    if (call.node && call.history?.tried.has(call.node)) return false;
    const { replicas, writers } = this.#cluster.view;
    const nodesOf = (pool: string): readonly Node[] => (pool === WRITE_POOL ? writers : replicas.get(pool)) ?? NO_NODES;
    return this.chain(call.boundToPrimary ? WRITE_POOL : call.route.pool).some(
      (pool) => untried(nodesOf(pool), call).length > 0,
    );
  }

  /** The pool, and those that it falls back to. */
  chain(pool: string): string[] {
    const next = this.#pool(pool).fallback?.pool;
    return next === undefined ? [pool] : [pool, ...this.chain(next)];
  }

  close(error: Error): void {
    for (const { permits } of this.#pools.values()) permits?.close(error);
  }

  #pool(name: string): PoolState {
    return this.#pools.get(name) as PoolState;
  }

  #pickPrimary(call: Call): Node | undefined {
    const { writable } = call;
    const { writers, primaryReaders } = this.#cluster.view;
    const primaries = writable ? writers : primaryReaders;
    if (primaries.length <= 1) return primaries[0];
    // Among several primaries, a read goes where the caller's writes are.
    const { writer, position } = call.context.part.tracker;
    const hasWrites = (node: Node): boolean =>
      writer === undefined
        ? Boolean(position && node.position && covers(node.position, position))
        : node.name === writer;
    const preferred = writable || call.context.consistency === 'eventual' ? NO_NODES : primaries.filter(hasWrites);
    return this.#pool(WRITE_POOL).scheduler.pick(preferred.length > 0 ? preferred : primaries, call.context) as Node;
  }

  #pickReplica(call: Call, pool: PoolState, available: readonly Node[], caughtUp: boolean): Node | WaitReason {
    const { part } = call.context;
    const replicas =
      this.#settings.routing.pinReplica && part.isSession
        ? pinnedReplica(call, pool.name, pool.scheduler, available)
        : available;
    const fresh = freshReplicas(call, replicas, this.#settings.consistency.mode, this.#causalReads);
    if (fresh.length > 0) return pool.scheduler.pick(fresh, call.context) as Node;
    if (call.required && !caughtUp) return { wait: 'catch-up', replicas };

    call.detour = call.required ? "no replica has the caller's writes yet" : 'the caller sticks to the primary';
    const primary = this.#pickPrimary(call);
    call.boundToPrimary = primary !== undefined;
    if (primary) return (call.required && this.#gate(pool, call)) ?? primary;
    if (part.isSession) return NO_PRIMARY;
    const node = replicas.reduce((best, other) => (isAhead(other, best) ? other : best));
    call.detour = 'the primary is gone, and this replica is the most advanced';
    this.#events.publish('debug', 'read:unproven', { node: node.name }, 'a read may miss an earlier write');
    return node;
  }

  /** Better than failing: a replica that is slow to answer, has failed this call once, or is alive within its ban. */
  #lastResort(call: Call, caughtUp: boolean): Node | WaitReason | undefined {
    const chain = this.chain(call.route.pool);
    const { primaryReaders } = this.#cluster.view;
    const primaryIsGone = chain.includes(WRITE_POOL) && primaryReaders.length === 0;
    // A primary that is merely read-only is as good for a read as any.
    const primaryAnswers = untried(primaryReaders, call).some(({ health }) => !health.suspect);
    if (chain.includes(WRITE_POOL) && primaryAnswers) return undefined;
    const mayServe = (node: Node): boolean =>
      node.state === 'up' ? node.health.report !== undefined : primaryIsGone && isAliveInBan(node);
    for (const name of chain.filter((pool) => pool !== WRITE_POOL)) {
      const nodes = mayRetry(
        this.#cluster.nodes.filter((node) => node.pool === name && mayServe(node)),
        call,
      );
      const answering = nodes.filter(({ health }) => !health.suspect);
      if (nodes.length > 0)
        return this.#pickReplica(call, this.#pool(name), answering.length > 0 ? answering : nodes, caughtUp);
    }
    return undefined;
  }

  #fallBack(call: Call, pool: PoolState): void {
    const members = this.#cluster.nodes.filter((node) => node.pool === pool.name);
    if (members.length === 0) return;
    call.detour = `no replica of "${pool.name}" is available`;
    if (pool.exhausted) return;
    pool.exhausted = true;
    const reason = members.map(describeTrouble).join('; ');
    this.#events.publish('warn', 'fallback', { pool: pool.name, reason }, 'a pool has no replica left');
  }

  #gate({ permits }: PoolState, call: Call): WaitReason | undefined {
    return permits && !permits.tryTake(call) ? { wait: 'permit', permits } : undefined;
  }
}

function untried(nodes: readonly Node[], { history }: Call): readonly Node[] {
  return history ? nodes.filter((node) => !history.tried.has(node)) : nodes;
}

function mayRetry(nodes: readonly Node[], { history }: Call): readonly Node[] {
  return history ? nodes.filter((node) => history.tried.get(node) !== 'ruled-out') : nodes;
}

function isAliveInBan({ state, health, diverged }: Node): boolean {
  return state === 'blacklisted' && health.passes > 0 && !health.ban?.manual && !health.lagging && !diverged;
}

function isAhead({ position }: Node, other: Node): boolean {
  return position !== undefined && (!other.position || !reaches(other.position, position));
}
