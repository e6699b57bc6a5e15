import { Redis } from 'ioredis';
import type { ReplicatedDatabase } from 'replicated-db';
import { afterAll, afterEach, beforeAll, beforeEach } from 'vitest';
import { type Engine, type RedisServer, startRedis, waitFor } from '../../tools/servers/index.js';
import { nextId } from '../support/traffic.js';
import { type ClusterFixture, useCluster } from '../support/use-cluster.js';

type Overrides = Parameters<ClusterFixture['open']>[0];

/** A cluster and a Redis. Each test has a database name, and so keys, of its own. */
export function useFleet(engine: Engine) {
  const fixture = useCluster(engine);
  let redis: RedisServer;
  let admin: Redis;
  let tests = 0;

  beforeAll(async () => {
    redis = await startRedis();
    admin = new Redis({
      host: '127.0.0.1',
      port: redis.directPort,
      retryStrategy: () => 20,
      maxRetriesPerRequest: null,
    });
    admin.on('error', () => {});
  });
  beforeEach(() => void tests++);
  afterEach(async () => {
    redis.hop.heal();
    await redis.start();
  });
  afterAll(async () => {
    admin.disconnect();
    await redis.stop();
  });

  const shared = () => ({ name: `test${tests}`, redis: redis.url });
  const key = (suffix: string) => `replicated-db:v1:{test${tests}}:${suffix}`;
  const servers = async () =>
    Object.entries(await admin.hgetall(key('fleet'))).filter(([field]) => field.startsWith('server:'));
  const open = (overrides?: Overrides) => fixture.open({ ...shared(), ...overrides });

  /** Resolves when `count` app servers have each posted twice more, and so have acted on all that Redis holds now. */
  const exchanged = async (count: number) => {
    for (let round = 0; round < 2; round++) {
      const before = new Map(await servers());
      await waitFor(async () => (await servers()).filter(([id, entry]) => before.get(id) !== entry).length >= count);
    }
  };

  return {
    get cluster() {
      return fixture.cluster;
    },
    get redis() {
      return redis;
    },
    /** Bypasses the hop. */
    get admin() {
      return admin;
    },
    key,
    servers,
    open,
    exchanged,
    config: (overrides?: Overrides) => fixture.cluster.config({ ...shared(), ...overrides }),
    /** App servers that are connected and have met. */
    async join(count: number, overrides?: Overrides) {
      const dbs = Array.from({ length: count }, () => open(overrides));
      await Promise.all(dbs.map((db) => db.connect()));
      await exchanged(count);
      return dbs as [ReplicatedDatabase, ReplicatedDatabase, ...ReplicatedDatabase[]];
    },
  };
}

/** Writes a note in a session of `id`. Returns the statement that finds it. */
export async function writeAs(db: ReplicatedDatabase, id: string) {
  const note = nextId();
  await db.session(() => db.query(`INSERT INTO notes VALUES (${note}, 'x')`), { id });
  return `SELECT id FROM notes WHERE id = ${note}`;
}

export async function readAs(db: ReplicatedDatabase, id: string, sql = 'SELECT 1') {
  const { rows, node } = await db.session(() => db.query(sql), { id });
  return { found: rows.length === 1, node };
}

export function readsFromReplica(db: ReplicatedDatabase, id: string) {
  return waitFor(async () => (await readAs(db, id)).node !== 'primary', { timeoutMs: 20_000 });
}
