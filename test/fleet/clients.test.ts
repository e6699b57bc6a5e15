import { inspect } from 'node:util';
import { Cluster, Redis } from 'ioredis';
import pino from 'pino';
import type { ReplicatedDatabase } from 'replicated-db';
import { describe, expect, it, onTestFinished } from 'vitest';
import { waitFor } from '../../tools/servers/index.js';
import { askRedis } from '../../tools/servers/redis.js';
import { startRedisCluster, startRedisSentinel } from '../../tools/servers/redis-topologies.js';
import { recordEvents, statusOf } from '../support/traffic.js';
import { readAs, readsFromReplica, useFleet, writeAs } from './use-fleet.js';

function keep<Client extends Redis | Cluster>(client: Client) {
  client.on('error', () => {});
  onTestFinished(() => client.disconnect());
  return client;
}

describe('Redis clients', () => {
  const fleet = useFleet('postgres');
  const pause = () => Promise.all(fleet.cluster.replicas.map((replica) => replica.pauseReplay()));

  async function expectSharing(first: ReplicatedDatabase, second: ReplicatedDatabase) {
    await Promise.all([readsFromReplica(first, 'bob'), readsFromReplica(second, 'bob')]);
    await pause();
    const find = await writeAs(first, 'ann');
    expect(await readAs(second, 'ann', find)).toEqual({ found: true, node: 'primary' });
    first.blacklist('replica1');
    await waitFor(() => statusOf(second, 'replica1').state === 'blacklisted');
  }

  it('stores what docs/redis.md says, in format v1', async () => {
    const { admin } = fleet;
    const db = fleet.open({ name: 'shop {eu} 5%', redis: { url: fleet.redis.url, prefix: 'acme' } });
    const stem = 'acme:v1:{shop %7Beu%7D 5%25}';
    const session = `${stem}:session:ungWv48Bz-pBQUDeXa4iI7ADYaOWF3qc`;
    await readsFromReplica(db, 'abc');
    await writeAs(db, 'abc');
    expect(await admin.get(session)).toMatch(/^w[0-9a-z]{8,9}\.[\w-]+$/);
    expect(await admin.pttl(session)).toBeGreaterThan(30_000);
    expect(await admin.pttl(session)).toBeLessThanOrEqual(60_000);

    await admin.del(`${stem}:fleet`);
    db.blacklist('replica1');
    db.blacklist('replica2', 5000);
    db.restore('primary');
    await waitFor(async () => (await admin.hlen(`${stem}:fleet`)) >= 5 && admin.exists(`${stem}:missed`));
    expect((await admin.keys('acme:*')).sort()).toEqual([`${stem}:fleet`, `${stem}:missed`, session]);
    expect(await admin.pttl(`${stem}:fleet`)).toBeGreaterThan(6 * 24 * 3_600_000);
    await waitFor(() => admin.hexists(`${stem}:fleet`, 'fact:ban:primary'));
    const lines = Object.entries(await admin.hgetall(`${stem}:fleet`)).map((pair) => pair.join(' = '));
    expect(lines.filter((line) => !/^turns:read = \d+$/.test(line)).sort()).toEqual([
      expect.stringMatching(/^epoch = \d{13}$/),
      expect.stringMatching(/^fact:ban:primary = \d{13} \d{13} restored$/),
      expect.stringMatching(/^fact:ban:replica1 = \d{13} 0 forever$/),
      expect.stringMatching(/^fact:ban:replica2 = \d{13} \d{13} 5000$/),
      expect.stringMatching(/^server:[\w-]{12} = \d{13} \d{13} \[(\["\w+",[\d.]+,[\d.]+,false\],?)*\]$/),
    ]);
  });

  it('keeps databases of different names apart', async () => {
    const [db] = await fleet.join(1);
    const other = fleet.open({ name: 'another' });
    other.blacklist('replica1');
    await other.close();
    await fleet.exchanged(1);
    expect(statusOf(db, 'replica1').state).toBe('up');
  });

  it.each(['heal', 'freeze'] as const)('closes the client that it made, with the way at %s', async (fault) => {
    const { hop } = fleet.redis;
    const [db] = await fleet.join(1);
    const events = recordEvents(db);
    expect(hop.openSockets).toBe(1);
    hop[fault]();
    await db.close();
    hop.heal();
    await waitFor(() => hop.openSockets === 0);
    const { accepted } = hop;
    db.blacklist('replica1');
    // A neighbour's exchanges measure out the time in which it would have reconnected.
    await fleet.join(1, { redis: `redis://127.0.0.1:${fleet.redis.directPort}` });
    for (let round = 0; round < 3; round++) await fleet.exchanged(1);
    expect(hop.accepted).toBe(accepted);
    expect(events('redis:up')).toEqual([]);
  });

  it('logs in with the password of the URL, and never shows one', async () => {
    await fleet.admin.call('ACL', 'SETUSER', 'app', 'on', '>right-s3cret', '~replicated-db:*', '+@all');
    const url = (password: string) => `redis://app:${password}@127.0.0.1:${fleet.redis.port}`;
    await fleet.join(1, { redis: url('right-s3cret') });

    const lines: string[] = [];
    const logger = pino({}, { write: (line) => lines.push(line) });
    const db = fleet.open({ redis: url('wrong-s3cret'), logger });
    const events = recordEvents(db);
    db.blacklist('replica1');
    await db.connect();
    await db.close();
    expect(events('redis:down')).toHaveLength(1);
    const log = lines.join('');
    expect(log).toContain('WRONGPASS');
    expect(log).toContain('closed before Redis was told');
    expect(log + inspect([db, events('redis:down')], { depth: null, showHidden: true })).not.toContain('wrong-s3cret');
  });

  it("leaves a user's client open and without listeners, and honours its options", async () => {
    const options = { keyPrefix: 'mine:', lazyConnect: true, stringNumbers: true, enableOfflineQueue: false };
    const client = keep(new Redis(fleet.redis.url, options));
    const listeners = () => client.eventNames().map((name) => [name, client.listenerCount(name)]);
    const before = listeners();
    const [first, second] = [fleet.open({ redis: client }), fleet.open({ redis: { client } })];
    expect(client.status).toBe('wait');
    await expectSharing(first, second);
    expect(await fleet.admin.exists(`mine:${fleet.key('fleet')}`)).toBe(1);
    await Promise.all([first.close(), second.close()]);
    expect(await client.ping()).toBe('PONG');
    expect(listeners()).toEqual(before);
  });

  it.each(['cut', 'freeze'] as const)("piles up nothing in a user's client through a %s", async (fault) => {
    const client = keep(new Redis(fleet.redis.url, { maxRetriesPerRequest: null, retryStrategy: () => 50 }));
    const [db] = await fleet.join(1, { redis: client });
    const events = recordEvents(db);
    fleet.redis.hop[fault]();
    await waitFor(() => events('redis:down').length > 0);
    for (let user = 0; user < 30; user++) {
      expect((await readAs(db, `user${user}`, await writeAs(db, `user${user}`))).found).toBe(true);
      db.restore('replica1');
    }
    expect(Reflect.get(client, 'offlineQueue').length).toBe(0);
    expect(client.commandQueue.length).toBeLessThan(8);
    fleet.redis.hop.heal();
    await waitFor(() => events('redis:up').length > 0, { timeoutMs: 30_000 });
  });

  it('shares through Redis Cluster', async () => {
    const redis = await startRedisCluster();
    onTestFinished(() => redis.stop());
    const connect = (options: object) => keep(new Cluster(redis.seeds, { keyPrefix: 'mine:', ...options }));
    const pipelining = connect({ enableAutoPipelining: true });
    // These names have their slots on different nodes, and their commands meet in one client.
    const [first, neighbour] = ['a', 'b'].map((name) => fleet.open({ name, redis: pipelining }));
    const second = fleet.open({ name: 'a', redis: connect({ lazyConnect: true }) });
    await Promise.all([expectSharing(first, second), readsFromReplica(neighbour, 'bob')]);
    const keys = await Promise.all(redis.servers.map(({ directPort }) => askRedis<string[]>(directPort, 'KEYS', '*')));
    expect(keys.map((list) => [...new Set(list.map((key) => /{.}/.exec(key)?.[0]))])).toEqual([['{b}'], ['{a}']]);
  });

  it('shares through a Sentinel, also after its failover', async () => {
    const redis = await startRedisSentinel();
    onTestFinished(() => redis.stop());
    const open = () =>
      fleet.open({ redis: keep(new Redis({ sentinels: redis.seeds, name: redis.name, retryStrategy: () => 100 })) });
    const [first, second] = [open(), open()];
    const events = recordEvents(second);
    await expectSharing(first, second);
    await redis.failOver();
    first.restore('replica1');
    await waitFor(() => statusOf(second, 'replica1').state === 'up', { timeoutMs: 30_000 });
    expect(events('redis:down').length).toBeGreaterThan(0);
    expect(events('redis:up').length).toBeGreaterThan(0);
  });
});
