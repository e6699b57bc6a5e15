import type { Cluster, ClusterConfig } from '../cluster.js';
import { LOOPBACK } from '../host/ports.js';
import type { NodeAddress, Server } from '../server.js';

/** A writer address and a reader address that follow a cluster's roles. They lead through the servers' hops. */
export interface Addresses {
  /** Named `writer`. */
  readonly writer: NodeAddress;
  /** Named `reader`. It leads to each replica in turn, or to the primary when there is none. */
  readonly reader: NodeAddress;
  /** Like `Cluster.config`, with only these two addresses. */
  config<const Overrides extends object = object>(
    overrides?: Overrides,
  ): Omit<ClusterConfig, keyof Overrides> & Overrides;
  /** Waits until both lead where the roles say. */
  settled(): Promise<void>;
  stop(): Promise<void>;
}

export interface Roles {
  primary: Server | undefined;
  replicas: Server[];
}

/** What a manager such as Patroni would say: the server promoted last leads, and one that cannot be reached has no role. */
export function rolesOf({ servers }: Cluster): Roles {
  const serves = (server: Server): boolean => server.running && server.reachable;
  const [leader] = servers.filter(({ role }) => role === 'primary').sort((a, b) => b.promotedAtMs - a.promotedAtMs);
  return {
    primary: leader && serves(leader) && !leader.readOnly ? leader : undefined,
    replicas: servers.filter((server) => server.role === 'replica' && serves(server)),
  };
}

export function addressesAt(
  cluster: Cluster,
  writerPort: number,
  readerPort: number,
): Omit<Addresses, 'settled' | 'stop'> {
  const writer = { name: 'writer', host: LOOPBACK, port: writerPort };
  const reader = { name: 'reader', host: LOOPBACK, port: readerPort };
  return {
    writer,
    reader,
    config: (overrides) =>
      cluster.config({ replication: { write: { ...writer }, read: [{ ...reader }] }, ...overrides }) as never,
  };
}
