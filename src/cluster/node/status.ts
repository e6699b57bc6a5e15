import { describeError } from '../../base/errors.js';
import type { Node, NodeState } from './node.js';

export interface NodeStatus {
  name: string;
  role: 'primary' | 'replica';
  /** `write`, `read` or the name of a group. */
  pool: string;
  state: NodeState;
  /** Null when it cannot be measured. */
  lagMs: number | null;
  /** The usual round trip of a probe; null before the first answer. */
  latencyMs: number | null;
  /** Pooled ones; `waiting` counts callers. */
  connections: { total: number; idle: number; busy: number; waiting: number };
  /** Statements answered so far. */
  queries: number;
  /** Why it is blacklisted. */
  error?: string;
}

export interface DatabaseStatus {
  nodes: NodeStatus[];
}

export function describeNode(node: Node): NodeStatus {
  const { lagMs, latencyMs, ban, failure } = node.health;
  const { total, idle, waiting } = node.counts();
  return {
    ...node.info,
    state: node.state,
    lagMs: node.isPrimary ? 0 : (lagMs ?? null),
    latencyMs: latencyMs === undefined ? null : Math.round(latencyMs * 100) / 100,
    connections: { total, idle, busy: total - idle, waiting },
    queries: node.load.queries,
    ...(ban ? { error: describeError(ban.manual ? ban.error : (failure?.error ?? ban.error)) } : {}),
  };
}

/** For the message of `NO_NODE_AVAILABLE`. */
export function describeTrouble(node: Node): string {
  const { error } = describeNode(node);
  const { report, suspect } = node.health;
  if (node.state === 'diverged' && node.isPrimary)
    return `${node.name} leads to a former primary (if that is right, call restore)`;
  if (node.state !== 'up') return `${node.name} is ${node.state}${error ? ` (${error})` : ''}`;
  if (node.health.queuedMs > 0) return `${node.name} takes connections but keeps statements waiting`;
  if (!report || suspect) return `${node.name} has not answered`;
  return `${node.name} is ${report.writable ? 'up' : 'read-only'}`;
}

/** What to do about a writable node that is not followed although writes have no primary. Empty if there is none. */
export function describeUnfollowed(nodes: readonly Node[]): string {
  const names = nodes
    .filter(({ isPrimary, health }) => !isPrimary && health.passes > 0 && health.detachedAtMs !== undefined)
    .map(({ name }) => name);
  if (names.length === 0) return '';
  return (
    `${names.join(' and ')} would take writes, but nothing shows that it has replaced the primary. ` +
    'If it has, list it under replication.write, or let the old primary replicate from it; for a former primary, call restore'
  );
}
