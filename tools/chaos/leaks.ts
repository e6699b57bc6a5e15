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

/** Errors that no caller could catch, and Node's warning of piled-up listeners. Returns the function that stops it. */
export function collectUncaught(found: string[]): () => void {
  const onError = (error: unknown) => found.push(inspect(error));
  const onWarning = (warning: Error) =>
    warning.name === 'MaxListenersExceededWarning' && found.push(`${warning.stack}`);
  process.on('uncaughtException', onError).on('unhandledRejection', onError).on('warning', onWarning);
  return () => process.off('uncaughtException', onError).off('unhandledRejection', onError).off('warning', onWarning);
}
