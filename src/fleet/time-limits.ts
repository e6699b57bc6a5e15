const DAY_MS = 24 * 3_600_000;

/** How often a small fleet exchanges figures. A load that is older would steer reads to where they were. */
export const MIN_INTERVAL_MS = 100;
/** Every reading grows with the fleet, so a large one exchanges less often. */
export const INTERVAL_MS_PER_SERVER = 5;
/** However large the fleet, a blacklist must reach it soon. */
export const MAX_INTERVAL_MS = 2000;
/** A server's figures outlast a pause of its event loop, and not long its crash. */
export const MIN_FIGURES_LIFE_MS = 2000;
/** What the first query waits for Redis, so that it knows of bans and promotions. */
export const FIRST_ANSWER_MS = 250;
/** A session with an id waits no longer for Redis. The primary can always answer instead. */
export const ANSWER_TIMEOUT_MS = 300;
/** How often a Redis that is down is tried. It must be well within `DOUBT_MS`. */
export const RETRY_INTERVAL_MS = 500;
/** After an outage or a flush, the time that the other app servers get to tell of the marks that Redis lacks. */
export const DOUBT_MS = 3000;
/** A mark is kept at least this long, as lag is seen late and app servers may differ in their limits. */
export const MIN_MARK_EXPIRY_MS = 60_000;
/** Bounds Redis's memory where `maxLagMs` is endless. */
export const MAX_MARK_EXPIRY_MS: number = DAY_MS;
/** An order that has ended is kept, so that a server which was cut off cannot bring back the one before it. */
export const KEEP_ENDED_MS: number = DAY_MS;
