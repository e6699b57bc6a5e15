/** Statements that wait this long, and so many round trips, for any word of their node have it probed at once. */
export const OVERDUE_MS = 80;
export const OVERDUE_ROUND_TRIPS = 3;

/** A full pool that frees no connection for this long is stuck, and its waiting reads go to a replica with room. */
export const STUCK_POOL_MS = 100;
/** The same for a pool below its size, whose connects may hang or be refused. */
export const STUCK_OPENING_POOL_MS = 2000;
/** After this much more they may go to the fallback, which has other work and should not get every short queue. */
export const STUCK_POOL_FALLBACK_MS = 1000;

/** A read whose socket has been silent this long has its server asked about it, again and again at this interval. */
export const SILENT_CONNECTION_MS = 1000;

/** A read that had run longer than this when its node died may have been the cause, however harmless it was before. */
export const BRIEF_RUN_MS = 25;
/** How long a read waits for a probe before it is tried again, or to learn whether its nodes went down as a whole. */
export const RETRY_PROBE_MS = 500;

/** A statement that failed on a node which lacked nothing is taken for a mistake this long, and not tried elsewhere. */
export const KNOWN_MISTAKE_MS = 1000;

/** A stream that is left early drains this long before it is cancelled, as a cancel costs the connection. */
export const DRAIN_BEFORE_CANCEL_MS = 20;
/** Megabytes of rows may be under way when the cancel arrives. */
export const DRAIN_AFTER_CANCEL_MS = 10_000;
