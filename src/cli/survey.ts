import { setTimeout as sleep } from 'node:timers/promises';
import { nowMs } from '../base/clock.js';
import { ignore } from '../base/deadlines.js';
import type { ReplicatedDatabaseOptions } from '../config/options.js';
import { resolveSettings } from '../config/resolve-settings.js';
import { coreOf } from '../database/core-registry.js';
import { ReplicatedDatabase } from '../database/replicated-database.js';

/** Lag is measured from the first probe on, so a replica that is behind is watched for this long. */
export const OBSERVATION_MS = 1000;
const PAUSE_MS = 50;

/** Gives `look` a database whose nodes have all been probed. It stays out of Redis, so no app server hears of it. */
export async function survey<T>(
  options: ReplicatedDatabaseOptions,
  look: (db: ReplicatedDatabase) => Promise<T>,
): Promise<T> {
  // The two options that are replaced below are checked too.
  resolveSettings(options);
  const db = new ReplicatedDatabase({ ...options, logger: false, redis: false });
  try {
    // When no node answers, each keeps its own error.
    await db.connect().catch(ignore);
    await measureLag(db);
    return await look(db);
  } finally {
    await db.close({ timeoutMs: 0 });
  }
}

async function measureLag(db: ReplicatedDatabase): Promise<void> {
  const { cluster } = coreOf(db);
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
