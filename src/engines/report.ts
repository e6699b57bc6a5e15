import type { TextRow } from './connection.js';
import type { Position } from './position.js';

/**
 * - `streaming`: it receives and applies. `stalled`: it is a replica, but one of the two has stopped.
 * - `stopped`: MySQL with both threads stopped, as an operator leaves it before a promotion.
 * - `none`: it is no replica. `unknown`: the login may not ask.
 */
export type Replication = 'streaming' | 'stalled' | 'stopped' | 'none' | 'unknown';

export interface Positions {
  /** As a primary: covers every commit made there. */
  readonly written: Position | undefined;
  /** As a replica. */
  readonly applied: Position | undefined;
}

export const NO_POSITIONS: Positions = { written: undefined, applied: undefined };

/** Asks any connection for the position of the server that it has reached. Each text is one statement. */
export interface PositionQuery {
  /** For the primary. Sent behind a commit, its `written` covers that commit. */
  readonly writtenSql: string;
  /** For a replica. It differs from `writtenSql` only on MySQL without GTIDs, where a primary answers it with no row. */
  readonly appliedSql: string;
  /** Takes the answer to either. */
  read(rows: readonly TextRow[]): Positions;
}

/** What a probe learned. */
export interface Report extends Positions {
  readonly serverId: string;
  readonly writable: boolean;
  readonly replication: Replication;
  /** What brings it other servers' writes without its being a replica. Galera, Group Replication and Aurora are groups. */
  readonly feed?: 'group' | 'subscription' | undefined;
  /** Why it answers a probe but takes no statements. */
  readonly unavailable?: string | undefined;
  /** What it had replayed when it was promoted, if it still tells. */
  readonly inherited?: Position | undefined;
  /** PostgreSQL: something streams from it. */
  readonly hasReplicas?: boolean | undefined;
  /** Undefined if it tells no position. */
  readonly positionQuery: PositionQuery | undefined;
  /** As a primary: what a replica can have received by now. */
  readonly shipped: Position | undefined;
  /** Why a position is missing. */
  readonly positionProblem: string | undefined;
  /** What the `source` of its replicas would be: PostgreSQL's timeline, MySQL's server id. */
  readonly lineage: string | undefined;
  readonly source: string | undefined;
  /** The server's own word on its lag, where that is to be trusted. */
  readonly behindMs: number | undefined;
  /** The age of the last commit that it has replayed. That is its lag only if it is known to lack a later one. */
  readonly replayAgeMs?: number | undefined;
}

/** Asks one connection about its server, and remembers what the server cannot tell. One question at a time. */
export interface Inspector {
  probe(): Promise<Report>;
  /** Cheaper than a probe. Only after one. */
  positions(): Promise<Positions>;
}
