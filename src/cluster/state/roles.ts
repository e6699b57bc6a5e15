import type { Report } from '../../engines/report.js';
import { type DeposedServer, depose, isReinstated, reviewDeposed, unseenKey } from './deposed.js';
import {
  compareTimelines,
  extendHistory,
  isDetachedCopy,
  type PrimaryHistory,
  serverKey,
  startHistory,
  streamsFrom,
} from './lineage.js';
import { type NodeHealth, takesWrites } from './node-health.js';
import { findSuccessor, followedByFleet, wasPromotedInTime } from './succession.js';

export interface NodeDescription {
  readonly name: string;
  /** Listed under `write`. */
  readonly candidate: boolean;
  readonly health: NodeHealth;
}

/**
 * Who may write, and who may not be trusted. The role belongs to a server; `primaries` names the address by which it
 * is reached at present. Immutable.
 */
export interface Roles {
  /** They keep the role while they are down, until another takes it. */
  readonly primaries: readonly string[];
  /** Undefined until a primary has been found writable; until then `primaries` is the configuration's word. */
  readonly history: PrimaryHistory | undefined;
  /** Addresses that lead to a server which a promotion replaced, and which does not yet replicate from the new primary. */
  readonly deposed: ReadonlySet<string>;
  /** By `serverKey`. */
  readonly deposedServers: ReadonlyMap<string, DeposedServer>;
  /** Once deposed and now replicas, although they may be listed under `write`. */
  readonly rejoined: ReadonlySet<string>;
  /** Promoted at once, so that none is followed. */
  readonly rivals: readonly string[];
  /** When a primary last answered as one. */
  readonly primaryAliveAtMs: number;
}

export interface RoleContext {
  /** Writes spread over every writable candidate instead of staying with one. */
  readonly multiPrimary: boolean;
  readonly followPromotion: boolean;
  /** How long the old primary may have outlived a promotion that is still followed. */
  readonly overlapMs: number;
  /** When this process last had a write acknowledged. */
  readonly lastWriteAtMs: number | undefined;
  /** The node that other app servers have followed. */
  readonly followedElsewhere: string | undefined;
}

export function initialRoles(members: readonly NodeDescription[], multiPrimary: boolean): Roles {
  const candidates = members.filter(({ candidate }) => candidate).map(({ name }) => name);
  return {
    primaries: multiPrimary ? candidates : candidates.slice(0, 1),
    history: undefined,
    deposed: new Set(),
    deposedServers: new Map(),
    rejoined: new Set(),
    rivals: [],
    primaryAliveAtMs: Number.NEGATIVE_INFINITY,
  };
}

export function assignRoles(previous: Roles, members: readonly NodeDescription[], context: RoleContext): Roles {
  const roles = reviewDeposed(notePrimary(previous, members, context), members, context);
  return reviewDeposed(choosePrimaries(roles, members, context), members, context);
}

/** Promoted, deposed or restored from a backup, and not the primary: its data may be anything. */
export function isDiverged(
  { name, candidate, health }: NodeDescription,
  roles: Roles,
  twinOfPrimary: boolean,
): boolean {
  const { report, promotedAtMs } = health;
  if (roles.deposed.has(name)) return true;
  if (roles.primaries.includes(name) || twinOfPrimary || report?.feed !== undefined) return false;
  return (
    promotedAtMs !== undefined || (!candidate && report !== undefined && isDetachedCopy(report, roles.history?.report))
  );
}

/** Takes in the primary's latest answer, by whichever address it came. */
function notePrimary(roles: Roles, members: readonly NodeDescription[], { overlapMs }: RoleContext): Roles {
  let { history, primaryAliveAtMs } = roles;
  for (const { report, answeredAtMs = 0 } of members.map(({ health }) => health)) {
    if (!history || !report || report.serverId !== history.report.serverId) continue;
    // Behind a pooler that was pointed elsewhere, a connection keeps the id of the server that it first reached.
    if (serverKey(report) !== serverKey(history.report)) continue;
    history = extendHistory(history, report, answeredAtMs, overlapMs / 2);
    if (report.writable) primaryAliveAtMs = Math.max(primaryAliveAtMs, answeredAtMs);
  }
  return { ...roles, history, primaryAliveAtMs };
}

function choosePrimaries(roles: Roles, members: readonly NodeDescription[], context: RoleContext): Roles {
  const current = members.filter(({ name }) => roles.primaries.includes(name));
  const isFit = (member: NodeDescription): boolean =>
    takesWrites(member.health) && !isFollower(member, members, context);
  const serving = current.filter((member) => isFit(member) && !roles.deposed.has(member.name));
  const crown = (next: readonly NodeDescription[], promotion: boolean): Roles =>
    withPrimaries(roles, next, promotion ? current : [], members);

  const adopted = followedByFleet(roles, members, serving.length > 0, context);
  if (adopted) return crown([adopted], true);
  const gone = context.followPromotion && current.every((member) => isGone(member, roles, members, context));
  const succession = gone ? findSuccessor(roles, members, context) : undefined;
  // A pooler that keeps statements waiting is a primary still, until a replica is promoted in its server's place.
  if (serving.length > 0 && succession?.successor) return crown([succession.successor], true);

  const fit = members.filter(isFit);
  const listed = chooseListed(roles, fit, serving, context);
  const [first] = listed;
  if (first) return crown(listed, isPromotion(roles, first, serving.length > 0, context));
  if (!succession) return roles;
  const sameServer = fit.find((member) => current.every((other) => reachesPrimaryInstead(member, other, roles)));
  if (sameServer) return crown([sameServer], false);
  return succession.successor ? crown([succession.successor], true) : { ...roles, rivals: succession.rivals };
}

function chooseListed(
  roles: Roles,
  fit: readonly NodeDescription[],
  serving: NodeDescription[],
  context: RoleContext,
): NodeDescription[] {
  const candidates = fit.filter(({ candidate }) => candidate);
  const writable = candidates.filter(({ name }) => !roles.deposed.has(name));
  const [promoted] = serving.filter(({ candidate }) => !candidate);
  // A reader's address stands in only until the writer's leads to the same server, as it will soon lead elsewhere.
  if (promoted)
    return [writable.find(({ health }) => health.report?.serverId === promoted.health.report?.serverId) ?? promoted];
  if (context.multiPrimary && writable.length > 0) return writable;
  if (serving.length > 0) return serving;
  const eligible = candidates.filter(
    (member) =>
      writable.includes(member) || isReinstated(member, roles, context, wasPromotedInTime(member, roles, context)),
  );
  // After a promotion an old primary may be writable too, but its timeline is the earlier one.
  return eligible.toSorted((a, b) => compareTimelines(b.health.report as Report, a.health.report)).slice(0, 1);
}

/** Servers that were always writable are peers, and the one that failed may take writes again. */
function isPromotion(
  { history, deposed }: Roles,
  { name, health }: NodeDescription,
  serving: boolean,
  context: RoleContext,
): boolean {
  const report = health.report as Report;
  if (!history || serverKey(report) === serverKey(history.report)) return false;
  if (!serving) return health.seenReadOnly || deposed.has(name) || compareTimelines(report, history.report) > 0;
  // The primary's address has moved. Servers that share their writes may take turns behind it.
  const detached = report.replication === 'none' || report.replication === 'stopped';
  const shares = context.multiPrimary || report.feed === 'group' || !detached;
  return !shares && report.written !== undefined && history.report.written !== undefined;
}

function withPrimaries(
  roles: Roles,
  primaries: readonly NodeDescription[],
  replaced: readonly NodeDescription[],
  members: readonly NodeDescription[],
): Roles {
  const names = primaries.map(({ name }) => name);
  const others = (set: Iterable<string>): Set<string> => new Set([...set].filter((name) => !names.includes(name)));
  const { health } = primaries[0] as NodeDescription;
  const report = health.report as Report;
  const { history } = roles;
  const same = history !== undefined && serverKey(history.report) === serverKey(report);
  const keyOf = ({ name, health: { report } }: NodeDescription): string =>
    report ? serverKey(report) : unseenKey(name);
  const ended = same ? [] : history ? [serverKey(history.report)] : replaced.map(keyOf);
  const standing = replaced.length > 0 ? 'deposed' : 'left';
  const atMs = Math.max(...members.map(({ health }) => health.probedAtMs ?? 0));
  const answeredAtMs = health.answeredAtMs ?? 0;
  return {
    primaries: names,
    history: same && history.report.serverId === report.serverId ? history : startHistory(report, answeredAtMs),
    deposed: others([...roles.deposed, ...(same ? [] : replaced.map(({ name }) => name))]),
    deposedServers: ended.length > 0 ? depose(roles.deposedServers, ended, atMs, standing) : roles.deposedServers,
    rejoined: others(roles.rejoined),
    rivals: [],
    primaryAliveAtMs: Math.max(...primaries.map(({ health }) => health.answeredAtMs ?? Number.NEGATIVE_INFINITY)),
  };
}

/** A replica that only lacks `read_only`. Candidates that replicate from one another are all primaries. */
function isFollower(member: NodeDescription, members: readonly NodeDescription[], context: RoleContext): boolean {
  const replicates = ({ health: { report, promotedAtMs } }: NodeDescription): boolean =>
    promotedAtMs === undefined && ['streaming', 'stalled', 'stopped'].includes(report?.replication ?? '');
  const own = member.health.report;
  if (!own || !replicates(member)) return false;
  const isRoot = (other: NodeDescription): boolean => {
    const { report, promotedAtMs } = other.health;
    if (other === member || !report?.writable || replicates(other)) return false;
    if (other.candidate) return true;
    return promotedAtMs === undefined
      ? context.followPromotion && streamsFrom(own, report)
      : report.lineage === own.source;
  };
  return !member.candidate || members.some(isRoot);
}

/** An operator's ban does not show that the node takes no writes, nor does a failed `health.check`. */
function isGone(
  member: NodeDescription,
  roles: Roles,
  members: readonly NodeDescription[],
  context: RoleContext,
): boolean {
  const { ban, failure, report, queuedMs } = member.health;
  if (failure) return failure.why !== 'check';
  if (roles.deposed.has(member.name) || queuedMs >= context.overlapMs / 2 || isFollower(member, members, context))
    return true;
  return report?.writable === false || (ban !== undefined && !ban.manual);
}

/** The primary has answered at this address since its own address last failed to lead to it. */
function reachesPrimaryInstead({ health }: NodeDescription, current: NodeDescription, { history }: Roles): boolean {
  const { failure, ban, probedAtMs = 0 } = current.health;
  if (!history || health.report?.serverId !== history.report.serverId || failure?.refused) return false;
  // The first pass of its own address shows that it is about to return.
  if (ban && !failure && current.health.report?.serverId === history.report.serverId) return false;
  return (health.answeredAtMs ?? 0) > (failure && ban ? ban.sinceMs : probedAtMs);
}
