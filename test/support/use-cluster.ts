import { ReplicatedDatabase, type ReplicatedDatabaseOptions } from 'replicated-db';
import { afterAll, afterEach, beforeAll } from 'vitest';
import { type Cluster, type ClusterOptions, type Engine, startCluster } from '../../tools/servers/index.js';

export interface ClusterFixture {
  readonly cluster: Cluster;
  /** Makes a database on the cluster that is closed after the test. */
  open(overrides?: Partial<ReplicatedDatabaseOptions>): ReplicatedDatabase;
}

const CLOSE_TIMEOUT_MS = 1000;

/** Shares one cluster among the tests of a `describe`. Faults and roles are reset after each test; data is kept. */
export function useCluster(engine: Engine, options?: ClusterOptions): ClusterFixture {
  let started: Cluster | undefined;
  const opened: ReplicatedDatabase[] = [];

  beforeAll(async () => {
    started = await startCluster(engine, options);
  });

  afterEach(async () => {
    try {
      await Promise.all(opened.splice(0).map((db) => db.close({ timeoutMs: CLOSE_TIMEOUT_MS })));
    } finally {
      await started?.reset();
    }
  });

  afterAll(() => started?.stop());

  const cluster = (): Cluster => {
    if (!started) throw new Error('The cluster starts in beforeAll: use it inside a test or a later hook');
    return started;
  };

  return {
    get cluster() {
      return cluster();
    },
    open(overrides) {
      const db = new ReplicatedDatabase({ ...cluster().config(), ...overrides });
      opened.push(db);
      return db;
    },
  };
}
