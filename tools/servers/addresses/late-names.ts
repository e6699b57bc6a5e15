import type { Cluster } from '../cluster.js';
import { type Hop, startHop } from '../hop.js';
import type { Server } from '../server.js';
import { waitFor } from '../wait-for.js';
import { type Addresses, addressesAt, rolesOf } from './addresses.js';

const POLL_MS = 25;

/** Points a hop at the servers that `wanted` gave `delayMs` ago. While it gives none, the name stays where it is. */
function follow(hop: Hop, wanted: () => Server[], delayMs: number): { isRight(): boolean; stop(): void } {
  const pending = new Set<NodeJS.Timeout>();
  let latest = '';
  const look = (afterMs: number): void => {
    const [first, ...others] = wanted().map(({ port }) => port);
    if (first === undefined || latest === String([first, others])) return;
    latest = String([first, others]);
    const move = setTimeout(() => {
      pending.delete(move);
      hop.retarget(first, ...others);
    }, afterMs);
    pending.add(move);
  };
  look(0);
  const poll = setInterval(look, POLL_MS, delayMs).unref();
  return {
    isRight() {
      look(delayMs);
      return pending.size === 0;
    },
    stop() {
      for (const timer of [poll, ...pending]) clearTimeout(timer);
    },
  };
}

/**
 * Imitates Aurora's cluster and reader endpoints, which are DNS names: they move some seconds after the roles have,
 * and open connections stay with the server that they reached.
 */
export async function startLateNames(
  cluster: Cluster,
  { delayMs = 3000 }: { delayMs?: number } = {},
): Promise<Addresses> {
  const [writer, reader] = await Promise.all([startHop(cluster.primary.port), startHop(cluster.primary.port)]);
  const writers = (): Server[] => [rolesOf(cluster).primary ?? []].flat();
  const readers = (): Server[] => {
    const { replicas } = rolesOf(cluster);
    return replicas.length > 0 ? replicas : writers();
  };
  const names = [follow(writer, writers, delayMs), follow(reader, readers, delayMs)];
  const settled = async (): Promise<void> => {
    await waitFor(() => names.every((name) => name.isRight()), { timeoutMs: delayMs + 10_000, what: 'the names' });
  };
  await settled();
  return {
    ...addressesAt(cluster, writer.port, reader.port),
    settled,
    async stop() {
      for (const name of names) name.stop();
      await Promise.all([writer.close(), reader.close()]);
    },
  };
}
