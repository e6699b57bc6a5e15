import { DOWN_RIVAL_WAIT_MS } from '../time-limits.js';
import type { NodeHealth } from './node-health.js';

export interface NodeDescription {
  readonly name: string;
  /** Listed under `write`. */
  readonly candidate: boolean;
  readonly health: NodeHealth;
}

/** Who may write, and who may not be trusted. Immutable. */
export interface Roles {
  /** They keep the role while they are down, until another takes it. */
  readonly primaries: readonly string[];
  /** Whether a primary has ever been found writable; until then `primaries` is the configuration's word. */
  readonly confirmed: boolean;
  /** Replaced by a promotion, and not yet replicating from the new primary. */
  readonly deposed: ReadonlySet<string>;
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
    confirmed: false,
    deposed: new Set(),
    rejoined: new Set(),
    rivals: [],
    primaryAliveAtMs: Number.NEGATIVE_INFINITY,
  };
}

export function takesWrites({ report, ban, draining }: NodeHealth): boolean {
  return report?.writable === true && !ban && !draining;
}

export function assignRoles(previous: Roles, members: readonly NodeDescription[], context: RoleContext): Roles {
  const roles = readmit(previous, members);
  const current = members.filter(({ name }) => roles.primaries.includes(name));
  const serving = current.filter((member) => takesWrites(member.health) && !isFollower(member, members));

  const adopted = followedByFleet(roles, members, serving.length > 0, context);
  if (adopted) return withPrimaries(roles, [adopted], current);
  const listed = chooseListed(roles, members, serving, context);
  if (listed.length > 0) {
    // Candidates that were always writable are peers, and the one that failed may take writes again.
    const promotion = serving.length === 0 && roles.confirmed && listed.some(({ health }) => health.seenReadOnly);
    return withPrimaries(roles, listed, promotion ? current : []);
  }
  if (!context.followPromotion || !current.every(isGone)) return roles;

  const promoted = members.filter((member) => succeeds(member, roles, context));
  const [successor] = promoted;
  if (!successor || promoted.length > 1) return { ...roles, rivals: promoted.map(({ name }) => name) };
  const ready = takesWrites(successor.health) && members.every((other) => cannotBeRival(other, successor));
  return ready ? withPrimaries(roles, [successor], current) : { ...roles, rivals: [] };
}

/** Promoted or deposed, and not the primary: its data may be anything. */
export function isDiverged({ name, health }: NodeDescription, roles: Roles, twinOfPrimary: boolean): boolean {
  if (roles.primaries.includes(name) || twinOfPrimary) return false;
  return roles.deposed.has(name) || health.promotedAtMs !== undefined;
}

function withPrimaries(
  roles: Roles,
  primaries: readonly NodeDescription[],
  replaced: readonly NodeDescription[],
): Roles {
  const names = primaries.map(({ name }) => name);
  const others = (set: Iterable<string>): Set<string> => new Set([...set].filter((name) => !names.includes(name)));
  return {
    primaries: names,
    confirmed: true,
    deposed: others([...roles.deposed, ...replaced.map(({ name }) => name)]),
    rejoined: others(roles.rejoined),
    rivals: [],
    primaryAliveAtMs: Math.max(...primaries.map(({ health }) => health.probedAtMs ?? Number.NEGATIVE_INFINITY)),
  };
}

/** A deposed node is a replica again once it streams from a primary, or its address leads to one. */
function readmit(roles: Roles, members: readonly NodeDescription[]): Roles {
  if (roles.deposed.size === 0) return roles;
  const primaries = members.filter(({ name }) => roles.primaries.includes(name)).map(({ health }) => health.report);
  const follows = ({ health: { report, passes } }: NodeDescription): boolean =>
    passes > 0 &&
    primaries.some(
      (primary) =>
        report?.serverId === primary?.serverId ||
        (report?.replication === 'streaming' && (report.source === undefined || report.source === primary?.lineage)),
    );
  const deposed = members.filter(({ name }) => roles.deposed.has(name));
  return {
    ...roles,
    deposed: new Set(deposed.filter((member) => !follows(member)).map(({ name }) => name)),
    rejoined: new Set([...roles.rejoined, ...deposed.filter(follows).map(({ name }) => name)]),
  };
}

function chooseListed(
  roles: Roles,
  members: readonly NodeDescription[],
  serving: NodeDescription[],
  context: RoleContext,
): NodeDescription[] {
  const candidates = members.filter(({ name, candidate }) => candidate && !roles.deposed.has(name));
  const writable = candidates.filter((member) => takesWrites(member.health) && !isFollower(member, members));
  if (serving.length > 0 && !(context.multiPrimary && serving.every(({ candidate }) => candidate))) return serving;
  if (context.multiPrimary) return writable;
  // After a promotion an old primary may be writable too, but its timeline is the earlier one.
  const timeline = ({ health: { report } }: NodeDescription): number =>
    report?.written?.kind === 'lsn' ? report.written.timeline : 0;
  return writable.toSorted((a, b) => timeline(b) - timeline(a)).slice(0, 1);
}

/** A replica that only lacks `read_only`. Candidates that replicate from one another are all primaries. */
function isFollower(member: NodeDescription, members: readonly NodeDescription[]): boolean {
  const replicates = ({ health: { report, promotedAtMs } }: NodeDescription): boolean =>
    promotedAtMs === undefined && ['streaming', 'stalled', 'stopped'].includes(report?.replication ?? '');
  if (!replicates(member)) return false;
  const isRoot = (other: NodeDescription): boolean =>
    other.candidate
      ? other !== member && !replicates(other) && other.health.report?.writable === true
      : other.health.promotedAtMs !== undefined && other.health.report?.lineage === member.health.report?.source;
  return !member.candidate || members.some(isRoot);
}

/** An operator's ban does not show that the node is unreachable, nor does a refused login. */
function isGone({ health: { ban, failure, report } }: NodeDescription): boolean {
  if (failure) return !failure.refused;
  return report?.writable === false || (ban !== undefined && !ban.manual);
}

/** The old primary must have ended about when this replica was promoted, with none of our writes in between. */
function succeeds({ name, health }: NodeDescription, roles: Roles, context: RoleContext): boolean {
  const { promotedAtMs, replicaAtMs, ban, draining } = health;
  if (promotedAtMs === undefined || replicaAtMs === undefined || ban?.manual || draining) return false;
  if (roles.primaries.includes(name) || roles.deposed.has(name)) return false;
  const wroteSince = context.lastWriteAtMs !== undefined && context.lastWriteAtMs > promotedAtMs;
  return !wroteSince && roles.primaryAliveAtMs <= replicaAtMs + context.overlapMs;
}

/** Every replica is asked again after a promotion, in case it was promoted too. One that was down gets little time. */
function cannotBeRival({ name, health }: NodeDescription, successor: NodeDescription): boolean {
  const { promotedAtMs = 0, probedAtMs = 0 } = successor.health;
  if (name === successor.name || health.replicaAtMs === undefined || health.suspect) return true;
  return (
    (health.probedAtMs ?? 0) >= promotedAtMs ||
    (health.failure !== undefined && probedAtMs >= promotedAtMs + DOWN_RIVAL_WAIT_MS)
  );
}

/** Their word replaces having seen the node replicate, but never moves writes away from a primary that has ours. */
function followedByFleet(
  roles: Roles,
  members: readonly NodeDescription[],
  hasPrimary: boolean,
  context: RoleContext,
): NodeDescription | undefined {
  const member = members.find(({ name }) => name === context.followedElsewhere);
  if (!member || !context.followPromotion || roles.primaries.includes(member.name) || roles.deposed.has(member.name))
    return undefined;
  const { report, promotedAtMs } = member.health;
  const detached = report?.replication === 'none' || report?.replication === 'stopped';
  const { lastWriteAtMs } = context;
  const hasOurWrites = lastWriteAtMs !== undefined && (hasPrimary || lastWriteAtMs > (promotedAtMs ?? lastWriteAtMs));
  return takesWrites(member.health) && detached && !hasOurWrites ? member : undefined;
}
