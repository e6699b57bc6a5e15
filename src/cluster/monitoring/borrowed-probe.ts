import { ignore, withDeadline } from '../../base/deadlines.js';
import type { Connection } from '../../engines/connection.js';
import type { Engine } from '../../engines/engine.js';
import { SettingList } from '../../engines/setting-list.js';
import type { Lease } from '../../pool/lease.js';
import type { NodePool } from '../../pool/node-pool.js';
import { type Answer, ProbeConnection } from './probe-connection.js';

/** So that a connection's inspector need not ask again what it has learned. */
const probeConnections = new WeakMap<Connection, ProbeConnection>();

/** Probes over a pooled connection, for a node that takes no new one. `signal` ends only the wait for it. */
export async function probeOverPool(
  connections: NodePool,
  engine: Engine,
  timeoutMs: number,
  signal: AbortSignal,
): Promise<Answer> {
  let giveUp: () => void = ignore;
  const lease = await new Promise<Lease<Connection>>((grant, refuse) => {
    const ticket = connections.pool.acquire({ grant, refuse });
    giveUp = (): void => {
      if (ticket) connections.pool.withdraw(ticket);
      refuse(signal.reason);
    };
    signal.addEventListener('abort', giveUp);
  }).finally(() => signal.removeEventListener('abort', giveUp));
  const leased = connections.own(lease);
  const { connection } = leased;
  const borrowed = probeConnections.get(connection) ?? new ProbeConnection(connection, engine);
  probeConnections.set(connection, borrowed);
  const probe = async (): Promise<Answer> => {
    // A caller's settings could make a primary look read-only.
    if (connection.settings?.entries.length !== 0) await leased.applySettings(SettingList.EMPTY);
    return borrowed.probe();
  };
  try {
    const answer = await withDeadline(probe(), timeoutMs, () => {
      const error = new Error(`A probe was not answered within ${timeoutMs} ms (health.timeoutMs)`);
      connection.destroy(error);
      throw error;
    });
    await leased.release();
    return answer;
  } catch (error) {
    leased.discard();
    throw error;
  }
}
