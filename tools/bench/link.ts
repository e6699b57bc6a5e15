import { fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { type Cluster, type ClusterConfig, startPgBouncer } from '../servers/index.js';
import type { Workload } from './workloads.js';

export type Link = Pick<Workload, 'delayMs' | 'behindPooler'>;

/** In a process of its own, so that neither a contender nor the timekeeper pays for it or holds it up. */
async function startRelay(ports: number[], delayMs: number) {
  const child = fork(join(__dirname, 'child', 'relay.ts'), [delayMs, ...ports].map(String), {
    execArgv: ['--import', 'tsx'],
  });
  const exited = once(child, 'exit');
  const [relayed] = await Promise.race([once(child, 'message'), exited]);
  if (!Array.isArray(relayed)) throw new Error('The relay ended before it listened');
  const stop = () => {
    if (child.connected) child.disconnect();
    return exited;
  };
  return { ports: relayed as number[], stop };
}

/** Gives `body` addresses that lead through the delay, and then through PgBouncer, to the servers. */
export async function withLink<T>(cluster: Cluster, link: Link, body: (config: ClusterConfig) => Promise<T>) {
  const started: { stop(): Promise<unknown> }[] = [];
  try {
    let ports = cluster.servers.map(({ port }) => port);
    if (link.behindPooler) {
      const poolers = await Promise.all(cluster.servers.map((server) => startPgBouncer(server)));
      started.push(...poolers);
      ports = poolers.map(({ port }) => port);
    }
    if (link.delayMs) {
      const relay = await startRelay(ports, link.delayMs);
      started.push(relay);
      ports = relay.ports;
    }
    const [write, ...read] = cluster.servers.map(({ node }, index) => ({ ...node, port: ports[index] }));
    return await body(cluster.config({ replication: { write, read } }) as ClusterConfig);
  } finally {
    await Promise.all(started.map((each) => each.stop()));
  }
}
