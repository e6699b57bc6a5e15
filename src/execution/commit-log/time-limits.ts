const HOUR_MS = 3_600_000;

/** How long an id can be asked about: long enough for an operator to bring a primary back. */
export const RETENTION_MS: number = 24 * HOUR_MS;
/** Rows outlive their ids by this, so that a promoted server whose clock is behind never misses a pruned one. */
export const PRUNE_MARGIN_MS: number = HOUR_MS;
/** A minute's rows are a few batches at most write rates. */
export const PRUNE_INTERVAL_MS = 60_000;
/** The first pruning comes at a random time within this, so that short-lived processes prune too, but not all at once. */
export const FIRST_PRUNE_WITHIN_MS = 10_000;
/** Between full batches, so that a backlog does not make replicas lag. */
export const PRUNE_PAUSE_MS = 50;
/** For one claim. A longer one is held up by a dead socket, the lost transaction's lock or an absent standby. */
export const CLAIM_TIMEOUT_MS = 2000;
/** Between claims that fail at once, as during a switchover. */
export const CLAIM_PAUSE_MS = 50;
