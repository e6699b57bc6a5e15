import { inspect } from 'node:util';
import type { ReplicatedDatabase } from 'replicated-db';
import { type Cluster, waitFor } from '../servers/index.js';

export function busyPools(db: ReplicatedDatabase): string[] {
  return db
    .status()
    .nodes.filter(({ connections }) => connections.busy + connections.waiting > 0)
    .map(({ name, connections }) => `at rest, the pool of ${name} has ${inspect(connections)}`);
}

export async function openConnections({ servers }: Cluster): Promise<string[]> {
  const found: string[] = [];
  for (const server of servers) {
    const count = Math.max(server.hop.openSockets, await server.appConnections());
    if (count > 0) found.push(`after close(), ${server.name} has ${count} connections`);
  }
  return found;
}

/** The problems that do not go away with time. */
export function lasting<Problem>(problems: () => Promise<Problem[]>, timeoutMs?: number): Promise<Problem[]> {
  return waitFor(async () => (await problems()).length === 0, { timeoutMs }).then(() => [], problems);
}
