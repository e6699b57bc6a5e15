/** No attempt of a retried transaction starts after this: several elections fit in, and a caller has given up by then. */
export const RETRY_TIMEOUT_MS = 60_000;
/** About as long as the short transaction that won a conflict needs to commit. It doubles with each attempt. */
export const FIRST_BACKOFF_MS = 20;
/** Longer pauses would only add to an outage, as a missing primary is waited for anyway. */
export const MAX_BACKOFF_MS = 1000;
/** Ending a lost transaction on its server is a courtesy, which must not hold up the next attempt for long. */
export const END_ORPHAN_TIMEOUT_MS = 2000;
/** Within the 30 s that an orchestrator usually gives a process to stop. */
export const DEFAULT_CLOSE_TIMEOUT_MS = 10_000;
