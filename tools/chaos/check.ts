import type { History, Read, Write, WrittenRow } from './history.js';
import { Timeline } from './timeline.js';
import { Verdict } from './verdict.js';
import { groupRows } from './written-rows.js';

/** A connection that an outage broke may be found out only by the next statement on it. */
const LATE_DISCOVERY_MS = 1000;
/** A kill is recorded when it is ordered, and takes a moment. */
const KILL_MS = 100;
/** The default of `failover.waitMs`. */
const WAIT_FOR_PRIMARY_MS = 10_000;

/** Judges a history. It is pure. */
export function check(history: History): Verdict {
  const verdict = new Verdict();
  const timeline = new Timeline(history);
  const lostIds = checkWrites(history, timeline, verdict);
  const partsOf = new Map(history.writes.map(({ id, parts }) => [id, parts]));
  for (const read of history.reads) {
    if (read.endMs === undefined) verdict.violate('unsettled', read);
    else if (read.error) checkFailedRead(read, read.endMs, timeline, verdict, history.exactlyOnce);
    else if (read.node && timeline.wasDeposed(read.node, read.startMs, read.endMs))
      verdict.violate('read-on-deposed', read);
    if (read.received !== undefined && read.received !== read.expected) verdict.violate('wrong-answer', read);

    const { follows } = read;
    if (follows?.rowsSeen === undefined || follows.rowsSeen >= (partsOf.get(follows.writeId) ?? 1)) continue;
    if (lostIds.has(follows.writeId)) verdict.allow('read-of-lost-write');
    else if (isUnproven(read, timeline)) verdict.allow('unproven');
    else verdict.violate('stale', read);
  }
  for (const promotion of history.promotions) if (!promotion.followed) verdict.violate('not-followed', promotion);
  for (const leak of history.leaks) verdict.violate('leak', leak);
  for (const error of history.uncaught) verdict.violate('uncaught', error);
  return verdict;
}

/** Returns the ids of the writes that a promotion lost. */
function checkWrites(history: History, timeline: Timeline, verdict: Verdict): Set<number> {
  const kept = groupRows(history.finalRows, ({ id }) => id);
  // With the commit log, a commit that only a deposed primary has was never acknowledged, and rightly runs again.
  const stray = groupRows(history.exactlyOnce ? [] : history.strayRows, ({ id }) => id);
  const lostIds = new Set<number>();
  for (const write of history.writes) {
    const { id, parts, startMs, endMs, error } = write;
    const rows = [...(kept.get(id) ?? []), ...(stray.get(id) ?? [])];
    const evidence = { ...write, rows };
    const partsApplied = new Set(rows.map(({ part }) => part)).size;
    if (rows.length > partsApplied) verdict.violate('applied-twice', evidence);
    if (partsApplied > 0 && partsApplied < parts) verdict.violate('torn', evidence);
    if (rows.some(({ node }) => !timeline.wasPrimary(node, startMs, endMs ?? Number.MAX_VALUE)))
      verdict.violate('not-on-primary', evidence);

    if (endMs === undefined) verdict.violate('unsettled', evidence);
    else if (error) checkFailedWrite(evidence, endMs, timeline, verdict, history.exactlyOnce);
    else if (!kept.has(id)) {
      if (isLostByPromotion(write, rows, history, kept)) {
        lostIds.add(id);
        verdict.allow('lost-by-promotion');
      } else verdict.violate('missing', evidence);
    }
  }
  return lostIds;
}

/** The old primary must really have had it, and the successor must have nothing that the old primary took later. */
function isLostByPromotion(
  write: Write,
  rows: WrittenRow[],
  history: History,
  kept: Map<number, WrittenRow[]>,
): boolean {
  const promotion = history.promotions.find(({ from, endMs }) => from === rows[0]?.node && endMs >= write.startMs);
  if (!promotion) return false;
  const survivedFromThere = ({ id, startMs }: Write) =>
    startMs > (write.endMs as number) && startMs < promotion.endMs && kept.get(id)?.[0]?.node === promotion.from;
  return !history.writes.some(survivedFromThere);
}

function checkFailedWrite(
  write: Write & { rows: WrittenRow[] },
  endMs: number,
  timeline: Timeline,
  verdict: Verdict,
  retried: boolean,
): void {
  const applied = write.rows.length > 0;
  const unknown = write.error?.code === 'OUTCOME_UNKNOWN';
  if (applied && (!unknown || write.kind === 'rollback')) verdict.violate('failed-but-applied', write);
  else if (write.error?.code === 'ROLLED_BACK') return;
  else if (retried && endMs - write.startMs < WAIT_FOR_PRIMARY_MS) verdict.violate('write-failed', write);
  else if (!timeline.ofLostConnections().hadNoPrimary(write.startMs - LATE_DISCOVERY_MS, endMs))
    verdict.violate('write-failed', write);
  else if (unknown) verdict.allow(applied ? 'unknown-applied' : 'unknown-not-applied');
  else verdict.allow('write-in-outage');
}

function checkFailedRead(read: Read, endMs: number, timeline: Timeline, verdict: Verdict, retried: boolean): void {
  const { kind, error, follows, startMs } = read;
  const boundTo = retried && kind === 'read-only transaction' ? undefined : read.boundTo;
  if (kind === 'cancelled read' && ['AbortError', 'QUERY_TIMEOUT'].includes(error?.code ?? '')) return;
  if (boundTo && timeline.ofLostConnections().wasOut(boundTo, startMs, endMs)) verdict.allow('bound-read-lost');
  else if (boundTo) verdict.violate('read-failed', read);
  else {
    // Only the primary is sure to have a session's writes.
    const needsPrimary = follows !== undefined && follows.scope !== 'instance';
    const noNodeCouldServe = needsPrimary ? timeline.hadNoPrimary(startMs, endMs) : timeline.hadNoNode(startMs, endMs);
    if (noNodeCouldServe) verdict.allow('read-in-outage');
    else if (isDriversError(error?.code) && timeline.ofLostConnections().serversLost(startMs - KILL_MS, endMs) >= 2)
      verdict.allow('read-under-two-deaths');
    else verdict.violate('read-failed', read);
  }
}

function isDriversError(code: string | undefined): boolean {
  return !['NO_NODE_AVAILABLE', 'POOL_TIMEOUT', 'POOL_FULL', 'QUERY_TIMEOUT'].includes(code ?? '');
}

function isUnproven({ follows, announcedUnproven, startMs, endMs = startMs }: Read, timeline: Timeline): boolean {
  const announced = follows?.scope === 'instance' && announcedUnproven === true;
  return announced && timeline.hadNoPrimary(startMs - LATE_DISCOVERY_MS, endMs);
}
