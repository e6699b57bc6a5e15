import { nowMs } from '../base/clock.js';
import type { Cluster } from './cluster.js';

const MIN_OVERDUE_MS = 80;
const OVERDUE_ROUND_TRIPS = 3;

/** Probes each node that leaves its statements unanswered, and takes the work off one that leaves the probe so too. */
export function checkStalledNodes(cluster: Cluster): void {
  const atMs = nowMs();
  for (const node of cluster.nodes) {
    const { load, health } = node;
    if (health.suspect) for (const work of load.movable.toArray()) work.move();
    else if (!health.ban && load.isOverdue(atMs, MIN_OVERDUE_MS + OVERDUE_ROUND_TRIPS * (health.latencyMs ?? 0))) {
      const monitor = cluster.monitor(node);
      if (!monitor.probing) monitor.probeSoon();
    }
  }
}
