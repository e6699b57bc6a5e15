import { EventEmitter } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { nowMs } from '../base/clock.js';
import { ignore } from '../base/deadlines.js';
import type { Logger } from '../base/logger.js';
import type { Node } from '../cluster/node/node.js';
import type { Settings } from '../config/settings.js';
import { Core } from '../database/core.js';
import { reaches } from '../engines/position.js';
import { OBSERVATION_MS, OBSERVATION_PAUSE_MS } from './time-limits.js';

/** Unlike the level `silent`, it does not turn warnings into process warnings. The commands say those things themselves. */
const MUTED: Logger = { debug: ignore, info: ignore, warn: ignore, error: ignore };

/** Gives `look` the databases once their nodes have been probed. They stay out of Redis, so no app server hears of it. */
export async function survey<T>(
  deployment: readonly Settings[],
  look: (cores: readonly Core[]) => Promise<T>,
): Promise<T> {
  const cores = deployment.map(
    (settings) => new Core({ ...settings, logger: MUTED, redis: undefined }, new EventEmitter()),
  );
  try {
    // When no node answers, each keeps its own error.
    await Promise.all(cores.map((core) => core.connect().then(() => measureLag(core), ignore)));
    return await look(cores);
  } finally {
    await Promise.all(cores.map((core) => core.close(0)));
  }
}

async function measureLag({ cluster }: Core): Promise<void> {
  const probe = async (primaries: boolean): Promise<void> => {
    const nodes = cluster.nodes.filter(({ isPrimary, health }) => isPrimary === primaries && !health.failure);
    await Promise.all(nodes.map((node) => cluster.monitor(node).probe()));
  };
  await probe(true);
  const shipped = cluster.nodes.find(({ isPrimary }) => isPrimary)?.health.report?.shipped;
  // For its first second, a MySQL replica that is behind says that it is not.
  const mayLag = ({ isPrimary, health: { lagMs, report } }: Node): boolean =>
    Boolean(lagMs || (!isPrimary && shipped && report?.applied && !reaches(report.applied, shipped)));
  const endAtMs = nowMs() + OBSERVATION_MS;
  for (;;) {
    const isLast = nowMs() > endAtMs;
    await probe(false);
    if (isLast || !cluster.nodes.some(mayLag)) return;
    await sleep(OBSERVATION_PAUSE_MS);
  }
}
