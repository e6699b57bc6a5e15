import { nowMs } from '../base/clock.js';
import { ignore, withDeadline } from '../base/deadlines.js';
import type { Cluster } from './cluster.js';

/** How long the first queries wait for the other nodes, and for discovery, once one node has answered. */
const GRACE_MS = 250;

/** Resolves when queries can be routed. `preparations` must not reject. */
export async function startUp(
  cluster: Cluster,
  preparations: readonly Promise<void>[],
  isClosed: () => boolean,
): Promise<void> {
  const hasAnswer = (): boolean => cluster.nodes.some(({ health }) => health.report);
  cluster.startProbing();
  await untilTried(cluster, () => hasAnswer() || isClosed());
  await withDeadline(Promise.all(preparations), GRACE_MS, ignore);
  const deadlineAtMs = nowMs() + GRACE_MS;
  await untilTried(cluster, () => nowMs() >= deadlineAtMs || isClosed());
  cluster.startServing();
}

/** Every node's first probe ends within `health.timeoutMs`. */
export async function untilTried(cluster: Cluster, isEnough: () => boolean): Promise<void> {
  while (!isEnough() && cluster.nodes.some(({ health }) => health.probedAtMs === undefined)) {
    await cluster.changes.next(GRACE_MS / 5);
  }
}
