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

/** What a probe learned. */
export interface Report extends Positions {
  readonly serverId: string;
  readonly writable: boolean;
  readonly replication: Replication;
  /** As a primary: what a replica can have received by now. */
  readonly shipped: Position | undefined;
  /** Why a position is missing. */
  readonly positionProblem: string | undefined;
  /** What the `source` of its replicas would be: PostgreSQL's timeline, MySQL's server id. */
  readonly lineage: string | undefined;
  readonly source: string | undefined;
  /** The server's own word on its lag, where that is to be trusted. */
  readonly behindMs: number | undefined;
}

/** Asks one connection about its server, and remembers what the server cannot tell. One question at a time. */
export interface Inspector {
  probe(): Promise<Report>;
  /** Cheaper than a probe. Only after one. */
  positions(): Promise<Positions>;
}
