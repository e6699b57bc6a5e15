import type { Report } from '../../engines/report.js';
import { DOWN_RIVAL_WAIT_MS } from '../time-limits.js';
import { isReinstated } from './deposed.js';
import { followedToTheEnd, serverKey, streamsFrom } from './lineage.js';
import { takesWrites } from './node-health.js';
import type { NodeDescription, RoleContext, Roles } from './roles.js';

export interface Succession {
  readonly successor?: NodeDescription;
  /** Promoted at once, so that none is followed. */
  readonly rivals: readonly string[];
}

/** The promoted replica that takes the place of a primary that is gone. */
export function findSuccessor(roles: Roles, members: readonly NodeDescription[], context: RoleContext): Succession {
  const open = members.filter((member) => mayBeSuccessor(member, roles, context));
  const followed = open.find((member) => takesWrites(member.health) && isSourceOfWriter(member, roles, members));
  if (followed) return { successor: followed, rivals: [] };
  const promoted = open.filter(
    (member) => wasPromotedInTime(member, roles, context) || provesItself(member, roles, context),
  );
  const standing = promoted.filter((member) => !promoted.some((other) => outlived(other, member)));
  if (new Set(standing.map(({ health }) => health.report?.serverId)).size > 1)
    return { rivals: standing.map(({ name }) => name) };
  const successor = standing.find(({ health }) => takesWrites(health));
  const ready = successor && members.every((other) => cannotBeRival(other, successor));
  return ready ? { successor, rivals: [] } : { rivals: [] };
}

/** The old primary must have ended about when this replica was promoted, with none of our writes in between. */
export function wasPromotedInTime({ health }: NodeDescription, roles: Roles, context: RoleContext): boolean {
  const { promotedAtMs, replicaAtMs } = health;
  if (promotedAtMs === undefined || replicaAtMs === undefined) return false;
  return !wroteSince(promotedAtMs, context) && roles.primaryAliveAtMs <= replicaAtMs + context.overlapMs;
}

/** Their word replaces having seen the node replicate, but never moves writes away from a primary that has ours. */
export function followedByFleet(
  roles: Roles,
  members: readonly NodeDescription[],
  hasPrimary: boolean,
  context: RoleContext,
): NodeDescription | undefined {
  const member = members.find(({ name }) => name === context.followedElsewhere);
  if (!member || !context.followPromotion || roles.primaries.includes(member.name) || roles.deposed.has(member.name))
    return undefined;
  const { report, promotedAtMs } = member.health;
  const isOurs = members.some(
    ({ name, health }) => roles.primaries.includes(name) && health.report?.serverId === report?.serverId,
  );
  const detached = report?.replication === 'none' || report?.replication === 'stopped';
  const { lastWriteAtMs } = context;
  const hasOurWrites = lastWriteAtMs !== undefined && (hasPrimary || lastWriteAtMs > (promotedAtMs ?? lastWriteAtMs));
  return takesWrites(member.health) && detached && !isOurs && !hasOurWrites ? member : undefined;
}

function mayBeSuccessor(member: NodeDescription, roles: Roles, context: RoleContext): boolean {
  const { report, detachedAtMs, ban, draining } = member.health;
  if (!report || detachedAtMs === undefined || report.feed === 'subscription' || ban?.manual || draining) return false;
  if (roles.primaries.includes(member.name)) return false;
  // An address that moves from a replica to a former primary looks like a promotion.
  const former = roles.deposedServers.get(serverKey(report));
  if (former?.standing === 'left' && !former.demoted) return false;
  if (roles.history && serverKey(report) === serverKey(roles.history.report)) return false;
  return (
    !roles.deposed.has(member.name) || isReinstated(member, roles, context, wasPromotedInTime(member, roles, context))
  );
}

/** The node that should take the writes streams from this one. */
function isSourceOfWriter({ health }: NodeDescription, roles: Roles, members: readonly NodeDescription[]): boolean {
  return members.some(
    ({ name, health: { report, passes } }) =>
      roles.primaries.includes(name) && passes > 0 && report && streamsFrom(report, health.report as Report),
  );
}

/** For a promotion that was not watched: by what the server holds, and by its not having been seen beside the primary. */
function provesItself(
  { health }: NodeDescription,
  { history, primaryAliveAtMs }: Roles,
  context: RoleContext,
): boolean {
  const { report, detachedAtMs = 0 } = health;
  if (!history || !report || wroteSince(detachedAtMs, context)) return false;
  return primaryAliveAtMs <= detachedAtMs && followedToTheEnd(report, history);
}

function wroteSince(atMs: number, { lastWriteAtMs }: RoleContext): boolean {
  return lastWriteAtMs !== undefined && lastWriteAtMs > atMs;
}

/** `later` was still a replica when `earlier` had gone down, so these are two failovers and no conflict. */
function outlived(later: NodeDescription, { health: { failure, ban } }: NodeDescription): boolean {
  return failure !== undefined && ban !== undefined && (later.health.replicaAtMs ?? 0) >= ban.sinceMs;
}

/** Every replica is asked again after a promotion, in case it was promoted too. One that was down gets little time. */
function cannotBeRival({ name, health }: NodeDescription, successor: NodeDescription): boolean {
  const { detachedAtMs = 0, probedAtMs = 0 } = successor.health;
  if (name === successor.name || health.replicaAtMs === undefined || health.suspect || health.queuedMs > 0) return true;
  return (
    (health.probedAtMs ?? 0) >= detachedAtMs ||
    (health.failure !== undefined && probedAtMs >= detachedAtMs + DOWN_RIVAL_WAIT_MS)
  );
}
