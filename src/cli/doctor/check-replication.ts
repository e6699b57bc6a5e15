import { merge, type Position, reaches } from '../../engines/position.js';
import { WRITE_POOL } from '../../routing/pool-names.js';
import { OBSERVATION_MS } from '../time-limits.js';
import type { Examined } from './examine.js';
import type { Fault } from './finding.js';

export function checkPrimary({ node, report, facts }: Examined, all: readonly Examined[]): Fault | undefined {
  if (!node.isPrimary || report.writable) return undefined;
  if (!facts.group && (report.replication === 'none' || report.replication === 'unknown'))
    return { code: 'primary-read-only', problem: 'The primary is read-only.', remedy: facts.remedies.readOnlyPrimary };
  const writable = all.filter((other) => other.report.writable);
  const remedy = writable.some((other) => other.node === node)
    ? 'Make this address lead to the primary alone: its balancer must check the role of each server.'
    : `Point replication.write at the real primary${writable[0] ? `, which may be ${writable[0].node.name}` : ''}, or promote this node.`;
  return { code: 'primary-read-only', problem: 'The primary is read-only: it is itself a replica.', remedy };
}

/** The app has found the primary among the other nodes, but no write node leads there. */
export function checkWriteNode({ node, report }: Examined, all: readonly Examined[]): Fault | undefined {
  const followed = all.find((other) => other.node.isPrimary)?.node;
  if (report.writable || node.settings.pool !== WRITE_POOL || !followed || followed.settings.pool === WRITE_POOL)
    return undefined;
  return {
    severity: 'warning',
    code: 'write-node-replicates',
    problem: `It is listed under write, but leads to a replica. Writes go to ${followed.name}.`,
    remedy:
      'If this address should follow the primary, mend its balancer or DNS record. Otherwise list both nodes under write.',
  };
}

export function checkStandbys({ node, report, facts }: Examined): Fault | undefined {
  if (!node.isPrimary || !report.writable || !facts.withoutStandby) return undefined;
  const fault = { code: 'standby-missing', remedy: facts.remedies.withoutStandby } as const;
  return facts.withoutStandby === 'waits'
    ? { ...fault, problem: 'Its commits wait for a synchronous standby that is not connected.' }
    : {
        ...fault,
        severity: 'warning',
        problem: 'It has stopped waiting for replicas, so a promotion can lose writes.',
      };
}

/** A write candidate may take writes, and so do Galera's nodes and logical subscribers by their nature. */
export function checkWritableReplica(examined: Examined, all: readonly Examined[]): Fault | undefined {
  const { node, report, facts } = examined;
  if (!isReplica(examined, all) || node.settings.pool === WRITE_POOL || !report.writable) return undefined;
  if (facts.group?.allWrite || isSubscriber(examined, all)) return undefined;
  const problem = `It is listed as a replica, but takes writes${report.replication === 'none' ? ' and follows no primary' : ''}.`;
  return { code: 'replica-writable', problem, remedy: facts.remedies.writableReplica };
}

/** The first thing that keeps the primary's writes from a replica. */
export function checkFollowing(examined: Examined, all: readonly Examined[]): Fault | undefined {
  if (!isReplica(examined, all)) return undefined;
  const { node, report, facts } = examined;
  const stopped = (problem: string): Fault => ({ code: 'replica-stopped', problem, remedy: facts.remedies.stopped });
  if (isSubscriber(examined, all))
    return facts.subscription?.running ? undefined : stopped('Its subscription is not running.');
  const remedy = 'Correct its host and port, or rebuild it as a replica of this primary.';
  const foreign = whyForeign(examined, all);
  if (foreign) return { code: 'replica-foreign', problem: `It follows another cluster: ${foreign}.`, remedy };
  if (report.replication === 'none' && !facts.group)
    return report.writable ? undefined : { code: 'not-a-replica', problem: 'It follows no primary.', remedy };
  if (facts.replayPaused) return stopped('Its replay is paused.');
  if (report.replication === 'stalled' || report.replication === 'stopped')
    return stopped('Its replication has stopped.');
  // A server behind the address that no probe has met has only its own word.
  const { lagMs = 0, lagging } = node.servers.get(report.serverId) ?? { lagMs: report.behindMs, lagging: false };
  if (!lagging && lagMs < OBSERVATION_MS) return undefined;
  return {
    severity: lagging ? 'error' : 'warning',
    code: 'replica-behind',
    problem: `It is at least ${lagMs} ms behind${lagging ? ', which is past maxLagMs, so it takes no reads' : ''}.`,
    remedy: 'Look for a long query or lock that holds up replay, a configured delay, or a slow disk or network.',
  };
}

export function checkPositions(examined: Examined, all: readonly Examined[]): Fault | undefined {
  const { node, report, facts } = examined;
  const subscribes = isReplica(examined, all) && isSubscriber(examined, all);
  const numbersAlone = facts.group?.allWrite && isReplica(examined, all) && !report.applied;
  const cause = subscribes
    ? 'it is a logical subscriber'
    : (report.positionProblem ?? (numbersAlone && 'wsrep_gtid_mode is off'));
  // A replica needs no binary log of its own to tell what it has applied.
  if (!cause || (report.applied && !node.isPrimary)) return undefined;
  return {
    severity: facts.canHavePositions ? 'error' : 'warning',
    code: 'positions-unavailable',
    problem: `Its position cannot be read, so reads after a write stay on the primary for a fixed time: ${cause}`,
    remedy: facts.remedies.positions,
  };
}

/** PostgreSQL tells anyone whether a standby is connected; MySQL tells nothing without the privilege. */
export function checkGrant({ report, facts }: Examined): Fault | undefined {
  if (!facts.missingGrant) return undefined;
  return {
    severity: report.replication === 'unknown' ? 'error' : 'warning',
    code: 'grant-missing',
    problem: 'The login may not see the state of replication, by which a stopped replica or a promotion is noticed.',
    remedy: `On the primary, run: ${facts.missingGrant}`,
  };
}

/** The primary may be listed again to take reads, or stand behind a reader address. */
function isReplica({ node, report }: Examined, all: readonly Examined[]): boolean {
  return !node.isPrimary && !all.some((other) => other.node.isPrimary && other.report.serverId === report.serverId);
}

/** A promoted standby has its old primary's subscriptions too. */
function isSubscriber({ facts: { subscription } }: Examined, all: readonly Examined[]): boolean {
  return (
    subscription !== undefined &&
    !all.some(({ node, facts }) => node.isPrimary && facts.subscription?.name === subscription.name)
  );
}

/** The primaries must have been examined after the replica, so that they are never behind it. */
function whyForeign({ report, facts }: Examined, all: readonly Examined[]): string | undefined {
  const primaries = all.filter(({ node }) => node.isPrimary);
  if (facts.group && report.replication !== 'streaming') {
    const isMember = primaries.length === 0 || primaries.some((primary) => primary.facts.group?.id === facts.group?.id);
    return isMember ? undefined : "it is a member of a group that is not the primary's";
  }
  const positions = primaries.flatMap((primary) => primary.report.written ?? []);
  const own = report.applied ?? report.written;
  if (!own || positions.length === 0) return undefined;
  const written = positions.reduce(merge);
  if (own.kind === 'lsn' && written.kind === 'lsn') {
    if (own.system !== written.system) return "its system identifier is not the primary's";
    const strayed = report.source !== undefined && Number(report.source) !== written.timeline;
    return strayed ? `it streams timeline ${report.source}, and the primary writes ${written.timeline}` : undefined;
  }
  // A binary log's position says nothing of where a relay got its writes.
  if (report.replication === 'none' || own.kind === 'binlog') return undefined;
  const sourceIsListed = all.some((other) => other.report.lineage === report.source);
  if (report.replication === 'streaming' && !sourceIsListed && !sharesWriter(own, written))
    return `its source has server_id ${report.source}, which is none of these nodes`;
  return reaches(written, own) ? undefined : 'it holds transactions that the primary lacks';
}

/** A replica behind an unlisted relay still shows the primary as the author of its last transaction. */
function sharesWriter(own: Position, written: Position): boolean {
  if (own.kind !== 'mariadb' || written.kind !== 'mariadb') return true;
  return [...own.domains].some(([domain, { serverId }]) => written.domains.get(domain)?.serverId === serverId);
}
