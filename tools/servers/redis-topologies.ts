import { LOOPBACK, reservePort } from './host/ports.js';
import { askRedis, type RedisServer, startRedis } from './redis.js';
import { waitFor } from './wait-for.js';

const SLOTS = 16_384;
const FORMING = { timeoutMs: 45_000 };

/** Clients reach these servers directly, as the servers announce their own ports. */
export interface RedisTopology {
  /** Where a client begins: the nodes of a Cluster, or the Sentinel. */
  readonly seeds: { host: string; port: number }[];
  /** Those that hold data. */
  readonly servers: RedisServer[];
  stop(): Promise<void>;
}

export interface RedisSentinel extends RedisTopology {
  /** The name of the monitored master. */
  readonly name: string;
  /** Kills the master, and waits until the Sentinel has promoted the replica. */
  failOver(): Promise<void>;
}

function addressOf({ directPort }: RedisServer): { host: string; port: number } {
  return { host: LOOPBACK, port: directPort };
}

async function stopAll(servers: RedisServer[]): Promise<void> {
  await Promise.all(servers.map((server) => server.stop()));
}

/** Two masters with half of the slots each. */
export async function startRedisCluster(): Promise<RedisTopology> {
  const buses = [await reservePort(), await reservePort()] as const;
  const start = (busPort: number): Promise<RedisServer> =>
    startRedis(['cluster-enabled yes', `cluster-port ${busPort}`]);
  const servers = await Promise.all([start(buses[0].port), start(buses[1].port)]);
  const [first, second] = servers;
  await askRedis(first.directPort, 'CLUSTER', 'ADDSLOTSRANGE', 0, SLOTS / 2 - 1);
  await askRedis(second.directPort, 'CLUSTER', 'ADDSLOTSRANGE', SLOTS / 2, SLOTS - 1);
  await askRedis(first.directPort, 'CLUSTER', 'MEET', LOOPBACK, second.directPort, buses[1].port);
  for (const { directPort } of servers) {
    await waitFor(async () => /cluster_state:ok/.test(await askRedis(directPort, 'CLUSTER', 'INFO')), FORMING);
  }
  return {
    seeds: servers.map(addressOf),
    servers,
    async stop() {
      await stopAll(servers);
      for (const bus of buses) bus.release();
    },
  };
}

/** A master, its replica and one Sentinel. */
export async function startRedisSentinel(): Promise<RedisSentinel> {
  const name = 'main';
  const master = await startRedis(['repl-diskless-sync-delay 0']);
  const replica = await startRedis([`replicaof ${LOOPBACK} ${master.directPort}`]);
  await waitFor(async () => /master_link_status:up/.test(await askRedis(replica.directPort, 'INFO')), FORMING);
  const sentinel = await startRedis(
    [
      `sentinel monitor ${name} ${LOOPBACK} ${master.directPort} 1`,
      `sentinel down-after-milliseconds ${name} 1000`,
      `sentinel failover-timeout ${name} 5000`,
    ],
    ['--sentinel'],
  );
  const ask = async (what: string): Promise<string> =>
    JSON.stringify(await askRedis(sentinel.directPort, 'SENTINEL', what, name));
  await waitFor(async () => /"master-link-status"[,:]"ok"/.test(await ask('REPLICAS')), FORMING);
  return {
    name,
    seeds: [addressOf(sentinel)],
    servers: [master, replica],
    async failOver() {
      await master.kill();
      await waitFor(async () => (await ask('GET-MASTER-ADDR-BY-NAME')).includes(`"${replica.directPort}"`), FORMING);
    },
    stop: () => stopAll([sentinel, master, replica]),
  };
}
