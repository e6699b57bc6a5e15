import { EventEmitter } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { nowMs } from '../base/clock.js';
import { ignore } from '../base/deadlines.js';
import type { Logger } from '../base/logger.js';
import type { Settings } from '../config/settings.js';
import { Core } from '../database/core.js';

/** Lag is measured from the first probe on, so a replica that is behind is watched for this long. */
export const OBSERVATION_MS = 1000;
const PAUSE_MS = 50;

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
  const endAtMs = nowMs() + OBSERVATION_MS;
  for (;;) {
    const isLast = nowMs() > endAtMs;
    await probe(false);
    if (isLast || cluster.nodes.every(({ health }) => !health.lagMs)) return;
    await sleep(PAUSE_MS);
  }
}
