import { takesWrites } from '../state/node-health.js';
import type { Node } from './node.js';

export const NO_NODES: readonly Node[] = [];

/** The nodes that may be picked. A list keeps its identity while it is unchanged, and others cache by that. */
export interface ClusterView {
  readonly writers: readonly Node[];
  /** The writers; without any, a primary that is read-only or whose probe is overdue. */
  readonly primaryReaders: readonly Node[];
  /** By pool. */
  readonly replicas: ReadonlyMap<string, readonly Node[]>;
}

export const EMPTY_VIEW: ClusterView = { writers: NO_NODES, primaryReaders: NO_NODES, replicas: new Map() };

export function buildView(nodes: readonly Node[], previous: ClusterView, maxQueuedMs: number): ClusterView {
  const up = nodes.filter((node) => node.state === 'up' && node.health.report);
  const primaries = up.filter((node) => node.isPrimary);
  const writers = primaries.filter(({ health }) => takesWrites(health) && !health.suspect);
  const replicas = up.filter((node) => !node.isPrimary && !node.health.suspect && node.health.queuedMs < maxQueuedMs);
  const inPool = (pool: string): readonly Node[] =>
    reuse(previous.replicas.get(pool), preferUnqueued(replicas.filter((node) => node.pool === pool)));
  return {
    writers: reuse(previous.writers, writers),
    primaryReaders: reuse(previous.primaryReaders, writers.length > 0 ? writers : primaries),
    replicas: new Map([...new Set(replicas.map(({ pool }) => pool))].map((pool) => [pool, inPool(pool)])),
  };
}

/** A queue is a reason to use a peer, and none to fall back: the same reads would fill the primary's queue. */
function preferUnqueued(replicas: readonly Node[]): readonly Node[] {
  const unqueued = replicas.filter(({ health }) => health.queuedMs === 0);
  return unqueued.length > 0 ? unqueued : replicas;
}

function reuse(previous: readonly Node[] | undefined, next: readonly Node[]): readonly Node[] {
  return previous?.length === next.length && previous.every((node, index) => node === next[index]) ? previous : next;
}
