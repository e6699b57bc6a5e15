import { type BinlogPosition, reachesOffset } from './mysql/binlog-position.js';
import {
  formatMariaDbGtids,
  type MariaDbPosition,
  mergeDomains,
  parseMariaDbGtids,
  reachesDomains,
} from './mysql/mariadb-gtid.js';
import { containsGtidSet, formatGtidSet, type MySqlPosition, parseGtidSet, uniteGtidSets } from './mysql/mysql-gtid.js';
import type { LsnPosition } from './postgres/lsn.js';

/** How far a node has come in the stream of replicated writes. Only partly ordered. */
export type Position = LsnPosition | MariaDbPosition | MySqlPosition | BinlogPosition;

const LSN_TEXT = /^([0-9a-f]{1,16})-([0-9a-f]{1,8})-([0-9a-f]{1,16})$/;

/** Whether both belong to one stream of writes. A logical subscriber has a stream of its own. */
export function comparable(a: Position, b: Position): boolean {
  if (a.kind === 'binlog' && b.kind === 'binlog') return a.serverId === b.serverId;
  return a.kind === 'lsn' && b.kind === 'lsn' ? a.system === b.system : a.kind === b.kind;
}

/** Proof that a node at `have` holds every write up to `need`. False whenever a promotion lies between the two. */
export function covers(have: Position, need: Position): boolean {
  return compare(have, need, true);
}

/** Like `covers`, but takes both sides of a promotion as one history. Good for measuring lag, and no proof. */
export function reaches(have: Position, need: Position): boolean {
  return compare(have, need, false);
}

function compare(have: Position, need: Position, strict: boolean): boolean {
  if (have.kind === 'lsn' && need.kind === 'lsn') {
    return have.lsn >= need.lsn && have.system === need.system && (!strict || have.timeline === need.timeline);
  }
  if (have.kind === 'mariadb' && need.kind === 'mariadb') return reachesDomains(have, need, strict);
  if (have.kind === 'binlog' && need.kind === 'binlog') return reachesOffset(have, need);
  return have.kind === 'mysql' && need.kind === 'mysql' && containsGtidSet(have, need);
}

/** The least position that covers both. Where there is none, the later of the two; of two streams, `a`. */
export function merge(a: Position, b: Position): Position {
  if (a.kind === 'mariadb' && b.kind === 'mariadb') return mergeDomains(a, b);
  if (a.kind === 'mysql' && b.kind === 'mysql') return uniteGtidSets(a, b);
  if (a.kind === 'binlog' && b.kind === 'binlog') return reachesOffset(b, a) ? b : a;
  if (a.kind !== 'lsn' || b.kind !== 'lsn' || a.system !== b.system) return a;
  return b.timeline > a.timeline || (b.timeline === a.timeline && b.lsn > a.lsn) ? b : a;
}

/**
 * Part of the stored formats (tokens, Redis): change it only with their versions. They have no text for a place in the
 * binary log, and a reader drops a mark that it cannot parse. A mark without a position is safe for all.
 */
export function formatPosition(position: Position): string {
  if (position.kind === 'binlog') return '';
  if (position.kind === 'mariadb') return `m${formatMariaDbGtids(position)}`;
  if (position.kind === 'mysql') return `g${formatGtidSet(position)}`;
  return `p${[position.system, position.timeline, position.lsn].map((part) => part.toString(16)).join('-')}`;
}

export function parsePosition(text: string): Position | undefined {
  const body = text.slice(1);
  if (text[0] === 'm') return parseMariaDbGtids(body);
  if (text[0] === 'g') return parseGtidSet(body);
  const [, system, timeline, lsn] = LSN_TEXT.exec(body) ?? [];
  if (text[0] !== 'p' || lsn === undefined) return undefined;
  return { kind: 'lsn', system: BigInt(`0x${system}`), timeline: Number(`0x${timeline}`), lsn: BigInt(`0x${lsn}`) };
}
