import { comparable, covers, type Position, reaches } from '../../engines/position.js';
import type { Report } from '../../engines/report.js';

interface Sample {
  readonly atMs: number;
  readonly position: Position | undefined;
}

/** What has been seen of the server that is the primary, at whichever address. Immutable. */
export interface PrimaryHistory {
  readonly report: Report;
  readonly answeredAtMs: number;
  /** Where it stood when it was first seen as the primary. */
  readonly start: Position | undefined;
  /** The first position that holds a write of its own. */
  readonly firstWrite: Position | undefined;
  /** Old enough for a sound replica to have reached it, and the sample that will take its place. */
  readonly settled: Sample;
  readonly settling: Sample;
}

/** Tells one server from others. PostgreSQL's `serverId` changes with each restart; a primary's timeline does not. */
export function serverKey({ written, serverId }: Report): string {
  return written?.kind === 'lsn' ? `${written.system}/${written.timeline}` : serverId;
}

export function startHistory(report: Report, answeredAtMs: number): PrimaryHistory {
  const sample = { atMs: answeredAtMs, position: report.shipped };
  return { report, answeredAtMs, start: report.written, firstWrite: undefined, settled: sample, settling: sample };
}

export function extendHistory(history: PrimaryHistory, report: Report, atMs: number, settleMs: number): PrimaryHistory {
  if (atMs <= history.answeredAtMs) return history;
  const { start, settling } = history;
  const { written, shipped } = report;
  const firstWrite = history.firstWrite ?? (start && written && !covers(start, written) ? written : undefined);
  const samples = atMs - settling.atMs >= settleMs && { settled: settling, settling: { atMs, position: shipped } };
  return { ...history, report, answeredAtMs: atMs, firstWrite, ...samples };
}

/** Positive if `report` writes a later timeline of the same PostgreSQL cluster than `other`, negative for an earlier one. */
export function compareTimelines({ written }: Report, other: Report | undefined): number {
  const theirs = other?.written;
  if (written?.kind !== 'lsn' || theirs?.kind !== 'lsn' || written.system !== theirs.system) return 0;
  return written.timeline - theirs.timeline;
}

/** Whether the server has replicated from the primary. Undefined where positions cannot tell. */
export function hasFollowed(report: Report, { report: primary, firstWrite }: PrimaryHistory): boolean | undefined {
  const { written, applied } = report;
  if (written?.kind === 'lsn')
    return primary.written && comparable(written, primary.written) ? compareTimelines(report, primary) > 0 : undefined;
  if (!firstWrite || !applied || !comparable(applied, firstWrite)) return undefined;
  // MariaDB keeps what it has replayed apart from its own writes, whose numbers may have run ahead.
  return covers(applied, firstWrite) || (applied !== written && reaches(applied, firstWrite));
}

/** The server's own history shows that it was a replica until about the primary's last answer. */
export function followedToTheEnd(report: Report, { report: primary, settled }: PrimaryHistory): boolean {
  const { inherited } = report;
  if (!inherited || !settled.position) return false;
  if (inherited.kind !== 'lsn') return covers(inherited, settled.position);
  return compareTimelines(report, primary) > 0 && reaches(inherited, settled.position);
}

/** Without `pg_monitor` a standby does not tell its source, which must then at least be sending to someone. */
export function streamsFrom(replica: Report, source: Report): boolean {
  if (replica.replication !== 'streaming') return false;
  const { applied } = replica;
  const { written } = source;
  if (applied?.kind !== 'lsn') return replica.source !== undefined && replica.source === source.lineage;
  if (written?.kind !== 'lsn' || !reaches(written, applied)) return false;
  if (replica.source !== undefined) return replica.source === source.lineage;
  return source.hasReplicas === true && written.timeline >= applied.timeline;
}

/** A physical copy of the primary that has left recovery, such as a restored backup. It will never get another write. */
export function isDetachedCopy(report: Report, primary: Report | undefined): boolean {
  const { written, feed, serverId } = report;
  if (written?.kind !== 'lsn' || !primary?.written || feed !== undefined || serverId === primary.serverId) return false;
  // On the same timeline it may be the primary itself, restarted since.
  return compareTimelines(report, primary) !== 0;
}
