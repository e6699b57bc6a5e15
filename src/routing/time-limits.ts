/** A statement that takes this little beyond the node's round trip may share a connection: others hardly wait behind it. */
export const QUICK_MS = 3;
/** One that takes this much longer must earn that anew. */
export const SLOW_MS = 25;
/** More than a busy machine explains, so quick answers are not believed for a while. */
export const VERY_SLOW_MS = 100;
/** Slow runs report only when they end, so the quick answers that come meanwhile prove little. */
export const MAX_DISTRUST_MS = 10_000;

/** A node is not avoided for less than this, which a hop to another zone or a busy moment may cost. */
export const SLOW_NODE_EXCESS_MS = 15;
/** Two slow answers are enough to avoid a node once they have lost this much, or a very slow node would keep its share for seconds. */
export const SLOW_NODE_LOST_MS = 400;
/** Older timings, and verdicts on a node that has not answered since, say nothing of the present. */
export const MAX_TIMING_AGE_MS = 10_000;
