/** A token without a position is as safe, so a slow primary is not worth a slow response. */
export const MAX_LOCATE_WAIT_MS = 500;

/**
 * How long the headers wait for a middleware that works inside `end`, as a session store does. It is several slow
 * writes long. Past it the write still counts in this process.
 */
export const MAX_END_WAIT_MS = 2000;

/**
 * During a request that is older, the same client may have made a whole other one, whose cookie this response will
 * replace. Younger ones are spared the look-up that covers such writes.
 */
export const SLOW_REQUEST_MS = 100;

/** Added to a cookie's life. Covers the time that it takes to notice lag, and clocks that differ. */
export const LIFETIME_MARGIN_MS = 60_000;

/** Stands in for a `maxLagMs` of `Infinity` in a cookie's life. */
export const UNLIMITED_LAG_MS = 24 * 60 * 60_000;
