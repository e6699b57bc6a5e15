export interface DomainProgress {
  readonly serverId: number;
  readonly sequence: bigint;
}

/** MariaDB's last transaction in each replication domain. */
export interface MariaDbPosition {
  readonly kind: 'mariadb';
  readonly domains: ReadonlyMap<number, DomainProgress>;
}

const GTID = /^(\d{1,10})-(\d{1,10})-(\d{1,20})$/;

/** From `0-1-100,1-2-7`; undefined if the text is anything else. */
export function parseMariaDbGtids(text: string): MariaDbPosition | undefined {
  const domains = new Map<number, DomainProgress>();
  for (const gtid of text.trim() === '' ? [] : text.split(',')) {
    const [, domain, serverId, sequence] = GTID.exec(gtid.trim()) ?? [];
    if (sequence === undefined) return undefined;
    domains.set(Number(domain), { serverId: Number(serverId), sequence: BigInt(sequence) });
  }
  return { kind: 'mariadb', domains };
}

export function formatMariaDbGtids({ domains }: MariaDbPosition): string {
  return [...domains]
    .sort(([a], [b]) => a - b)
    .map(([domain, { serverId, sequence }]) => `${domain}-${serverId}-${sequence}`)
    .join(',');
}

/** After a promotion two servers may have used one sequence number, so only `sameServer` makes this a proof. */
export function reachesDomains(have: MariaDbPosition, need: MariaDbPosition, sameServer: boolean): boolean {
  for (const [domain, needed] of need.domains) {
    const had = have.domains.get(domain);
    if (!had || had.sequence < needed.sequence || (sameServer && had.serverId !== needed.serverId)) return false;
  }
  return true;
}

export function mergeDomains(a: MariaDbPosition, b: MariaDbPosition): MariaDbPosition {
  const domains = new Map(a.domains);
  for (const [domain, other] of b.domains) {
    const own = domains.get(domain);
    const later =
      !own || other.sequence > own.sequence || (other.sequence === own.sequence && other.serverId > own.serverId);
    if (later) domains.set(domain, other);
  }
  return { kind: 'mariadb', domains };
}
