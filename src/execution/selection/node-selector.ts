import type { Cluster } from '../../cluster/cluster.js';
import type { Node } from '../../cluster/node/node.js';
import { NO_NODES } from '../../cluster/node/view.js';
import type { Settings } from '../../config/settings.js';
import { covers, reaches } from '../../engines/position.js';
import { WRITE_POOL } from '../../routing/pool-names.js';
import type { CausalReads } from '../../session/causal-reads.js';
import type { RequiredWrites } from '../../session/required-writes.js';
import type { Call } from '../call.js';
import { isPlainRead } from '../exchange.js';
import type { RetryHistory } from '../retry-history.js';

/** The nodes that may take a call now, all of one pool. */
export interface Selection {
  /** Never empty. */
  readonly candidates: readonly Node[];
  /** The pools that it was displaced from, its own first. */
  readonly displacedFrom?: readonly string[] | undefined;
  /** Why these, if the route's own reason is not the whole story. */
  readonly detour?: string | undefined;
  /** What the server that takes the read must be shown to have, on the read's own connection if it is not known. */
  readonly required?: RequiredWrites | undefined;
  /** Replicas that were left out as behind, and may have caught up by now. */
  readonly lagging?: readonly Node[] | undefined;
  /** They may lack a write that the caller has made. */
  readonly unproven?: boolean | undefined;
}

/** Why no node can be picked yet. */
export type WaitReason =
  | { readonly wait: 'primary' | 'any-node' }
  | { readonly wait: 'catch-up'; readonly required: RequiredWrites; readonly replicas: readonly Node[] };

export type Decision = Selection | WaitReason;

/** A call as the selector sees it. */
interface Request {
  readonly call: Call;
  readonly history: RetryHistory | undefined;
  /** Replicas were already waited for. */
  readonly caughtUp: boolean;
}

/** After this many answers from servers that turned out to be behind, the primary is quicker than a third try. */
const MAX_FAILED_PROOFS = 2;
const NO_PRIMARY: WaitReason = { wait: 'primary' };
const NO_NODE: WaitReason = { wait: 'any-node' };

/** Decides from what is known now which nodes may take a call. It does no I/O and changes nothing. */
export class NodeSelector {
  readonly #cluster: Cluster;
  readonly #causalReads: CausalReads;
  readonly #settings: Settings;

  constructor(cluster: Cluster, causalReads: CausalReads, settings: Settings) {
    this.#cluster = cluster;
    this.#causalReads = causalReads;
    this.#settings = settings;
  }

  /** `history` may be one that the call does not have yet, to learn what would become of it. */
  pick(call: Call, history: RetryHistory | undefined, caughtUp: boolean): Decision {
    const request = { call, history, caughtUp };
    const decision = call.route.pool === WRITE_POOL ? this.#primaries(call) : this.#followChain(request);
    const { required } = call;
    if (!required || call.writable || 'wait' in decision || !decision.candidates[0]?.isPrimary) return decision;
    if (!this.#causalReads.mayBeAhead(required.tracker)) return decision;
    if (this.#causalReads.isAhead(required)) return NO_PRIMARY;
    return caughtUp ? decision : { wait: 'catch-up', required, replicas: NO_NODES };
  }

  /** The pool, and those that it falls back to. */
  chain(pool: string): string[] {
    const next = this.#settings.pools.get(pool)?.fallback?.pool;
    return next === undefined ? [pool] : [pool, ...this.chain(next)];
  }

  #followChain(request: Request): Decision {
    const { call, history } = request;
    const { replicas, writers, primaryReaders } = this.#cluster.view;
    const home = replicas.get(call.route.pool);
    if (home && !history) return this.#amongReplicas(request, home, undefined);
    const displacedFrom: string[] = [];
    for (const pool of this.chain(call.route.pool)) {
      if (pool === WRITE_POOL) {
        const untried = this.#untried(writers, request);
        const lastResort = untried.length === 0 ? this.#lastResort(request, displacedFrom) : undefined;
        if (lastResort || primaryReaders.every((node) => history?.tried.get(node) === 'ruled-out'))
          return lastResort ?? NO_NODE;
        return { ...this.#primaries(call), displacedFrom, detour: this.#describeDetour(displacedFrom) };
      }
      const available = this.#untried(replicas.get(pool) ?? NO_NODES, request);
      if (available.length > 0) return this.#amongReplicas(request, available, displacedFrom);
      displacedFrom.push(pool);
    }
    return this.#lastResort(request, displacedFrom.slice(0, -1)) ?? NO_NODE;
  }

  /**
   * A node that was passed over for its connection or its lag is still better than a fallback. An error that is the
   * server's own word may be every replica's, so the last retry is saved for the primary.
   */
  #untried(nodes: readonly Node[], { call, history }: Request): readonly Node[] {
    if (!history) return nodes;
    const { last, charges, passThrough, tried } = history;
    const lastRetry = passThrough && last.charged && charges >= this.#settings.failover.readRetries;
    const primaryIsLeft = this.#cluster.view.writers.length > 0 && this.chain(call.route.pool).includes(WRITE_POOL);
    if (lastRetry && primaryIsLeft && !nodes[0]?.isPrimary) return NO_NODES;
    const untried = nodes.filter(
      (node) => isUntried(node, call, history) || (last.kind === 'behind' && tried.get(node) === 'passed-over'),
    );
    if (untried.length > 0 || (last.kind !== 'missing' && last.kind !== 'unanswered')) return untried;
    return nodes.filter((node) => tried.get(node) === 'passed-over');
  }

  #primaries({ writable, context }: Call): Decision {
    const { writers, primaryReaders } = this.#cluster.view;
    const primaries = writable ? writers : primaryReaders;
    if (primaries.length === 0) return NO_PRIMARY;
    if (primaries.length === 1 || writable || context.consistency === 'eventual') return { candidates: primaries };
    // Among several primaries, a read goes where the caller's writes are.
    const { writer, position } = context.part.tracker;
    const preferred = primaries.filter((node) =>
      writer === undefined ? position && node.position && covers(node.position, position) : node.name === writer,
    );
    return { candidates: preferred.length > 0 ? preferred : primaries };
  }

  #amongReplicas(request: Request, available: readonly Node[], displacedFrom: readonly string[] | undefined): Decision {
    const { call, history, caughtUp } = request;
    const { context } = call;
    const { pins, tracker } = context.part;
    const { pool } = available[0] as Node;
    const replicas = pins?.candidates(pool, available) ?? available;
    const required = call.unseen && pins?.unseenBy(replicas) ? call.unseen : call.required;
    const sticks = this.#sticksToPrimary(call);
    const detour = this.#describeDetour(displacedFrom);
    if (!sticks && !required) return { candidates: replicas, displacedFrom, detour };
    const failedProofs = history?.failures.filter(({ kind }) => kind === 'behind').length ?? 0;
    const known = sticks || !required || failedProofs >= MAX_FAILED_PROOFS ? undefined : required;
    let lagging: readonly Node[] | undefined;
    if (known) {
      const proven = this.#causalReads.proven(known, replicas);
      if (proven === replicas) return { candidates: replicas, displacedFrom, detour, required };
      // The proof can go with the read, which saves asking first if it passes, and costs a brief read if not.
      const mayTry = !caughtUp && failedProofs === 0 && isPlainRead(call) && call.plan.profile.brief;
      const likely = (node: Node): boolean =>
        this.#causalReads.proofs.mayHave(known, node, mayTry && proven.length === 0);
      const candidates = replicas.filter((node) => proven.includes(node) || likely(node));
      if (known.position) lagging = replicas.filter((node) => !candidates.includes(node));
      if (candidates.length > 0) return { candidates, displacedFrom, detour, required, lagging };
      if (!caughtUp) return { wait: 'catch-up', required: known, replicas };
    }

    // No write of the caller's is at stake, so a pool without a fallback keeps the read, and its error.
    if (history?.last.kind === 'missing' && !this.chain(pool).includes(WRITE_POOL)) return { candidates: replicas };
    const primaries = this.#primaries(call);
    if (!('wait' in primaries)) {
      if (sticks) return { ...primaries, displacedFrom, detour: 'the caller sticks to the primary' };
      const displaced = [...(displacedFrom ?? []), pool];
      return { ...primaries, displacedFrom: displaced, detour: "no replica has the caller's writes yet", lagging };
    }
    if ((required?.tracker ?? tracker).strict) return NO_PRIMARY;
    const mostAdvanced = replicas.reduce((best, other) => (isAhead(other, best) ? other : best));
    const why = 'the primary is gone, and this replica is the most advanced';
    return { candidates: [mostAdvanced], displacedFrom, detour: why, unproven: true };
  }

  /** Because it asked to, or because time stands in for positions. */
  #sticksToPrimary({ required, context: { consistency, part } }: Call): boolean {
    const { tracker } = part;
    if (tracker.blank || consistency === 'eventual') return false;
    if (tracker.pinned) return true;
    return !required && (consistency ?? this.#settings.consistency.mode) !== 'eventual' && tracker.sticky;
  }

  /**
   * Better than failing: a replica that is slow to answer, has failed this call once, is alive within its ban, or is
   * only presumed to be past its lag limit.
   */
  #lastResort(request: Request, displacedFrom: readonly string[]): Decision | undefined {
    const { call, history } = request;
    const chain = this.chain(call.route.pool);
    const primaries = chain.includes(WRITE_POOL) ? this.#cluster.view.primaryReaders : undefined;
    // A primary that is merely read-only is as good for a read as any.
    if (primaries?.some((node) => !node.health.suspect && isUntried(node, call, history))) return undefined;
    const mayServe = (node: Node): boolean => {
      const { state, health, pool } = node;
      if (history?.tried.get(node) === 'ruled-out') return false;
      if (state === 'lagging') return (health.lagMs ?? 0) <= (this.#settings.pools.get(pool)?.maxLagMs ?? 0);
      return state === 'up' ? health.report !== undefined : primaries?.length === 0 && isAliveInBan(node);
    };
    for (const pool of chain.filter((name) => name !== WRITE_POOL)) {
      const nodes = this.#cluster.nodes.filter((node) => node.pool === pool && mayServe(node));
      const answering = nodes.filter(({ health }) => !health.suspect);
      const passed = displacedFrom.slice(0, chain.indexOf(pool));
      if (nodes.length > 0) return this.#amongReplicas(request, answering.length > 0 ? answering : nodes, passed);
    }
    return undefined;
  }

  #describeDetour(displacedFrom: readonly string[] | undefined): string | undefined {
    const pool = displacedFrom?.findLast((name) => this.#cluster.nodes.some((node) => node.pool === name));
    return pool && `no replica of "${pool}" is available`;
  }
}

/** A read that found no room asks for it from then on, and leaves half of a primary's connections to the writes. */
export function isUntried(node: Node, { context }: Call, history: RetryHistory | undefined): boolean {
  if (history?.last.kind !== 'no-room') return !history?.tried.has(node);
  if (node === history.last.node || (history.tried.get(node) ?? 'passed-over') !== 'passed-over') return false;
  if (node.isPrimary && node.load.inFlight >= node.settings.limits.max / 2) return false;
  return node.connections(context.variant).pool.hasRoom;
}

function isAliveInBan({ state, health, diverged }: Node): boolean {
  return state === 'blacklisted' && health.passes > 0 && !health.ban?.manual && !health.lagging && !diverged;
}

function isAhead({ position }: Node, other: Node): boolean {
  return position !== undefined && (!other.position || !reaches(other.position, position));
}
