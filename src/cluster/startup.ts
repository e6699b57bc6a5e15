import { nowMs } from '../base/clock.js';
import { ignore, withDeadline } from '../base/deadlines.js';
import type { Cluster } from './cluster.js';
import type { Node } from './node/node.js';
import { STARTUP_GRACE_MS } from './time-limits.js';

/** Resolves when queries can be routed. `preparations` must not reject. */
export async function startUp(
  cluster: Cluster,
  preparations: readonly Promise<void>[],
  isClosed: () => boolean,
): Promise<void> {
  const hasAnswer = (): boolean => cluster.nodes.some(({ health }) => health.report);
  const patientUntilMs = nowMs() + (cluster.nodes[0]?.settings.limits.connectTimeoutMs ?? 0);
  cluster.startProbing();
  await untilTried(cluster, () => hasAnswer() || isClosed());
  // A serverless database takes longer to wake than a probe waits, and the bare driver would wait for it.
  const mayWake = (node: Node): boolean => node.health.failure?.why === 'silent' && cluster.monitor(node).connecting;
  while (!hasAnswer() && !isClosed() && nowMs() < patientUntilMs && cluster.nodes.some(mayWake)) {
    await cluster.changes.next(STARTUP_GRACE_MS / 5);
  }
  await withDeadline(Promise.all(preparations), STARTUP_GRACE_MS, ignore);
  const deadlineAtMs = nowMs() + STARTUP_GRACE_MS;
  await untilTried(cluster, () => nowMs() >= deadlineAtMs || isClosed());
  cluster.startServing();
}

/** Within `health.timeoutMs`, every node's first probe has ended or is known to wait in a queue. */
export async function untilTried(cluster: Cluster, isEnough: () => boolean): Promise<void> {
  while (
    !isEnough() &&
    cluster.nodes.some(({ health }) => health.probedAtMs === undefined && health.queuedMs < cluster.probeTimeoutMs)
  ) {
    await cluster.changes.next(STARTUP_GRACE_MS / 5);
  }
}
