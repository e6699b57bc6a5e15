import type { Node, NodeState } from '../../cluster/node/node.js';
import type { Instruments } from './instruments.js';
import { type Labels, labelsOf, NODE_LABELS } from './labels.js';

const STATES: readonly NodeState[] = ['up', 'lagging', 'blacklisted', 'diverged', 'draining'];

/** A value for each node, or one for each value of a further label. Undefined leaves the series out. */
type NodeGauge = (node: Node) => number | undefined | (readonly [Labels, number])[];

/** What is read from the nodes at each scrape, so that a node that is gone leaves nothing behind. */
export function addNodeMetrics(instruments: Instruments, nodes: () => (readonly [string, Node])[]): void {
  const add = (type: 'gauge' | 'counter', name: string, help: string, read: NodeGauge, label?: string): void => {
    instruments[type](name, help, label ? [...NODE_LABELS, label] : NODE_LABELS, (metric) => {
      metric.reset();
      for (const [database, node] of nodes()) {
        const reading = read(node) ?? [];
        for (const [labels, value] of Array.isArray(reading) ? reading : [[{}, reading] as const])
          metric.inc({ ...labelsOf(database, node), ...labels }, value);
      }
    });
  };
  add('gauge', 'node_state', '1 for the state that the node is in', readState, 'state');
  add('gauge', 'node_primary', '1 for a primary, 0 for a replica', (node) => Number(node.isPrimary));
  add('gauge', 'node_lag_seconds', 'How far the node is behind the primary', (node) =>
    toSeconds(node, node.isPrimary ? 0 : node.health.lagMs),
  );
  add('gauge', 'node_latency_seconds', 'The usual round trip of a probe', (node) =>
    toSeconds(node, node.health.latencyMs),
  );
  add('gauge', 'pool_connections', 'Open connections', readConnections, 'state');
  add('gauge', 'pool_max_connections', 'The limit, pool.max', (node) => node.settings.limits.max);
  add('gauge', 'pool_waiting', 'Callers that wait for a connection', (node) => node.counts().waiting);
  add('counter', 'pool_waits_total', 'Times that every connection was taken', (node) => node.counts().waits);
}

function readState(node: Node): ReturnType<NodeGauge> {
  return STATES.map((state) => [{ state }, Number(node.state === state)]);
}

function readConnections(node: Node): ReturnType<NodeGauge> {
  const { total, idle } = node.counts();
  return [
    [{ state: 'idle' }, idle],
    [{ state: 'busy' }, total - idle],
  ];
}

/** The last figure of a node that no longer answers would look healthy. */
function toSeconds(node: Node, durationMs: number | undefined): number | undefined {
  return durationMs === undefined || node.health.passes === 0 ? undefined : durationMs / 1000;
}
