import { Resolver } from 'node:dns/promises';
import { ReplicatedDatabaseError } from '../../base/errors.js';

export interface SrvRecord {
  readonly name: string;
  readonly port: number;
  readonly priority: number;
  readonly weight: number;
}

/** The part of a `node:dns/promises` resolver that is used. Only the method for the record type is needed. */
export interface DnsResolver {
  resolve4?(name: string): Promise<readonly string[]>;
  resolve6?(name: string): Promise<readonly string[]>;
  resolveSrv?(name: string): Promise<readonly SrvRecord[]>;
}

export interface DnsDiscoveryOptions {
  /** The full name: search domains and the hosts file are not used. */
  readonly name: string;
  /** Default `A`. */
  readonly type?: 'A' | 'AAAA' | 'SRV' | undefined;
  /** Replaces the inherited port, or the port of an SRV record. */
  readonly port?: number | undefined;
  /** Default: the system's name servers, with two tries. */
  readonly resolver?: DnsResolver | undefined;
}

export interface DiscoveredNode {
  readonly host: string;
  readonly port?: number;
  readonly weight?: number;
}

const METHODS: ReadonlyMap<string, keyof DnsResolver> = new Map([
  ['A', 'resolve4'],
  ['AAAA', 'resolve6'],
  ['SRV', 'resolveSrv'],
]);
const TRY_TIMEOUT_MS: number = 2000;

/** A `replication.discover` function that makes a replica of each DNS record. It rejects when the look-up fails. */
export function dnsDiscovery(options: DnsDiscoveryOptions): () => Promise<DiscoveredNode[]> {
  const { name, type = 'A', port }: Partial<DnsDiscoveryOptions> = options ?? {};
  if (typeof name !== 'string' || name === '') throw invalid('name must be a DNS name');
  const method = METHODS.get(type);
  if (method === undefined) throw invalid('type must be A, AAAA or SRV');
  if (port !== undefined && !(Number.isInteger(port) && port >= 1 && port <= 65_535)) {
    throw invalid('port must be a whole number from 1 to 65535');
  }
  const resolver: DnsResolver = options.resolver ?? new Resolver({ timeout: TRY_TIMEOUT_MS, tries: 2 });
  const resolve: ((name: string) => Promise<readonly unknown[]>) | undefined = resolver[method];
  if (typeof resolve !== 'function') throw invalid(`resolver must have a ${method} method`);

  return async () => {
    const records = await resolve.call(resolver, name);
    // Name servers rotate their answers; sorted, the same records always give the same list.
    const nodes =
      type === 'SRV'
        ? fromSrv(records as readonly SrvRecord[])
        : (records as readonly string[]).toSorted().map((host) => ({ host }));
    return port === undefined ? nodes : nodes.map((node) => ({ ...node, port }));
  };
}

function fromSrv(records: readonly SrvRecord[]): DiscoveredNode[] {
  return (
    records
      .map((record) => ({ ...record, name: record.name.replace(/\.$/, '') }))
      // A target of "." says that there is no such service.
      .filter((record) => record.name !== '')
      .sort((a, b) => a.priority - b.priority || a.name.localeCompare(b.name, 'en') || a.port - b.port)
      .map((record) => ({ host: record.name, port: record.port, weight: Math.max(1, record.weight) }))
  );
}

function invalid(problem: string): ReplicatedDatabaseError {
  return new ReplicatedDatabaseError('INVALID_CONFIG', `dnsDiscovery: ${problem}`);
}
