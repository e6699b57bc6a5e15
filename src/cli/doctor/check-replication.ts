import { merge, type Position, reaches } from '../../engines/position.js';
import { WRITE_POOL } from '../../routing/pool-names.js';
import { OBSERVATION_MS } from '../survey.js';
import type { Examined } from './examine.js';
import type { Fault } from './finding.js';

export function checkPrimary({ node, report, facts }: Examined, all: readonly Examined[]): Fault | undefined {
  if (!node.isPrimary || report.writable) return undefined;
  if (report.replication === 'none' || report.replication === 'unknown')
    return { code: 'primary-read-only', problem: 'The primary is read-only.', remedy: facts.remedies.readOnlyPrimary };
  const writable = all.find((other) => other.report.writable);
  const remedy = `Point replication.write at the real primary${writable ? `, which may be ${writable.node.name}` : ''}, or promote this node.`;
  return { code: 'primary-read-only', problem: 'The primary is read-only: it is itself a replica.', remedy };
}

/** A write candidate may take writes, and the primary may be listed again to take reads. */
export function checkWritableReplica(examined: Examined): Fault | undefined {
  const { node, report, facts } = examined;
  if (!isReplica(examined) || node.settings.pool === WRITE_POOL || !report.writable) return undefined;
  const problem = `It is listed as a replica, but takes writes${report.replication === 'none' ? ' and follows no primary' : ''}.`;
  return { code: 'replica-writable', problem, remedy: facts.remedies.writableReplica };
}

/** The first thing that keeps the primary's writes from a replica. */
export function checkFollowing(examined: Examined, all: readonly Examined[]): Fault | undefined {
  if (!isReplica(examined)) return undefined;
  const { node, report, facts } = examined;
  const remedy = 'Correct its host and port, or rebuild it as a replica of this primary.';
  const foreign = whyForeign(examined, all);
  if (foreign) return { code: 'replica-foreign', problem: `It follows another cluster: ${foreign}.`, remedy };
  if (report.replication === 'none')
    return report.writable ? undefined : { code: 'not-a-replica', problem: 'It follows no primary.', remedy };
  if (facts.replayPaused || report.replication === 'stalled' || report.replication === 'stopped') {
    const problem = facts.replayPaused ? 'Its replay is paused.' : 'Its replication has stopped.';
    return { code: 'replica-stopped', problem, remedy: facts.remedies.stopped };
  }
  const { lagMs = 0, lagging } = node.health;
  if (!lagging && lagMs < OBSERVATION_MS) return undefined;
  return {
    severity: lagging ? 'error' : 'warning',
    code: 'replica-behind',
    problem: `It is at least ${lagMs} ms behind${lagging ? ', which is past maxLagMs, so it takes no reads' : ''}.`,
    remedy: 'Look for a long query or lock that holds up replay, a configured delay, or a slow disk or network.',
  };
}

export function checkPositions({ node, report, facts }: Examined): Fault | undefined {
  // A replica needs no binary log of its own to tell what it has applied.
  if (!report.positionProblem || (report.applied && !node.isPrimary)) return undefined;
  const problem = `Its position cannot be read, so lag is unknown and reads after a write stay on the primary: ${report.positionProblem}`;
  return { code: 'positions-unavailable', problem, remedy: facts.remedies.positions };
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

function isReplica({ node }: Examined): boolean {
  return !node.isPrimary && !node.twinOfPrimary;
}

/** The primaries must have been examined after the replica, so that they are never behind it. */
function whyForeign({ report }: Examined, all: readonly Examined[]): string | undefined {
  const primaries = all.filter(({ node }) => node.isPrimary);
  const positions = primaries.flatMap((primary) => primary.report.written ?? []);
  const own = report.applied ?? report.written;
  if (!own || positions.length === 0) return undefined;
  const written = positions.reduce(merge);
  if (own.kind === 'lsn' && written.kind === 'lsn') {
    if (own.system !== written.system) return "its system identifier is not the primary's";
    const strayed = report.source !== undefined && Number(report.source) !== written.timeline;
    return strayed ? `it streams timeline ${report.source}, and the primary writes ${written.timeline}` : undefined;
  }
  if (report.replication === 'none') return undefined;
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
