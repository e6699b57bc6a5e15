import type { Report } from '../../engines/report.js';
import { compareTimelines, hasFollowed, serverKey } from './lineage.js';
import type { NodeDescription, RoleContext, Roles } from './roles.js';

/** Servers that were replaced long ago are forgotten, as a cloud gives each new one another identity. */
const MAX_DEPOSED_SERVERS = 64;

export interface DeposedServer {
  readonly atMs: number;
  /** Seen read-only since, so that its being writable again is somebody's doing. */
  readonly demoted: boolean;
  /** `left`: the primary's address moved on from it, which may or may not have been a failover. `pardoned`: by `restore`. */
  readonly standing: 'deposed' | 'left' | 'pardoned';
}

/** Stands for the server behind an address that has never answered. */
export function unseenKey(name: string): string {
  return `@${name}`;
}

export function depose(
  servers: Roles['deposedServers'],
  keys: readonly string[],
  atMs: number,
  standing: DeposedServer['standing'],
): Roles['deposedServers'] {
  const added = keys.map((key) => [key, { atMs, demoted: false, standing }] as const);
  return new Map([...servers, ...added].slice(-MAX_DEPOSED_SERVERS));
}

/** An earlier timeline than the primary's shows it even of a server that was never seen as the primary. */
export function isDeposedServer(report: Report, roles: Roles, multiPrimary: boolean): boolean {
  const known = roles.deposedServers.get(serverKey(report));
  if (known && known.standing !== 'left') return known.standing === 'deposed';
  return !multiPrimary && compareTimelines(report, roles.history?.report) < 0;
}

/** The operator's word that the server behind this address may be the primary again. */
export function pardon(roles: Roles, { name, health: { report } }: NodeDescription): Roles {
  if (!roles.deposed.has(name)) return roles;
  const deposedServers = new Map(roles.deposedServers);
  deposedServers.delete(unseenKey(name));
  if (report) deposedServers.set(serverKey(report), { atMs: 0, demoted: false, standing: 'pardoned' });
  return { ...roles, deposedServers, deposed: new Set([...roles.deposed].filter((other) => other !== name)) };
}

/** Finds the addresses that lead to a deposed server now, and takes back those that lead to the primary or its replicas. */
export function reviewDeposed(roles: Roles, members: readonly NodeDescription[], context: RoleContext): Roles {
  const { history } = roles;
  if (!history) return roles;
  const deposedServers = new Map(roles.deposedServers);
  const next = { ...roles, deposedServers, deposed: new Set(roles.deposed), rejoined: new Set(roles.rejoined) };
  for (const { name, candidate, health } of members) {
    const { report, passes, answeredAtMs = 0 } = health;
    if (!report || passes === 0) continue;
    const key = serverKey(report);
    const isPrimary = key === serverKey(history.report);
    if (deposedServers.delete(unseenKey(name)) && !isPrimary && !hasFollowed(report, history))
      deposedServers.set(key, { atMs: 0, demoted: false, standing: 'deposed' });
    const known = deposedServers.get(key);
    if (known && !report.writable && answeredAtMs >= known.atMs) deposedServers.set(key, { ...known, demoted: true });
    // Only the writer's address is believed when it moves to a former primary.
    const strayed = known?.standing === 'left' && !candidate && roles.primaries.includes(name);
    if (isPrimary || isReplicaAgain(report, next, known !== undefined)) {
      deposedServers.delete(key);
      if (next.deposed.delete(name) && !roles.primaries.includes(name)) next.rejoined.add(name);
    } else if (strayed || isDeposedServer(report, next, context.multiPrimary)) next.deposed.add(name);
  }
  return next;
}

function isReplicaAgain(report: Report, { history }: Roles, wasPrimary: boolean): boolean {
  const { replication, source, writable, feed } = report;
  if (!history) return false;
  if (replication === 'streaming' && (source === undefined || source === history.report.lineage)) return true;
  if (writable) return false;
  // Members of a group show no replica status, and a login may not be allowed to see it.
  if (feed === 'group' || (replication === 'unknown' && !wasPrimary)) return true;
  return replication !== 'stalled' && replication !== 'stopped' && hasFollowed(report, history) === true;
}

/**
 * Whether a writable server at a deposed address has become the primary again, rather than come back as it was.
 * `promotedInTime` says that it turned writable about when the primary ended.
 */
export function isReinstated(
  member: NodeDescription,
  roles: Roles,
  context: RoleContext,
  promotedInTime: boolean,
): boolean {
  const { report } = member.health;
  const { history } = roles;
  if (!report || !history) return false;
  if (!isDeposedServer(report, roles, context.multiPrimary)) return true;
  const followed = hasFollowed(report, history);
  const demoted = roles.deposedServers.get(serverKey(report))?.demoted === true;
  const handedOver = member.candidate && !history.report.writable;
  // The writer's own address has been moved there, which is believed unless positions speak against it.
  const moved = member.candidate && roles.primaries.includes(member.name);
  return (
    followed === true ||
    (demoted && (handedOver || promotedInTime)) ||
    (moved && (handedOver || followed === undefined))
  );
}
