/** How long a cancelled statement may take to end before its connection is given up. A sent write's caller waits so long. */
export const CANCEL_GRACE_MS = 1000;
/** One try to deliver a cancel, which on MySQL includes a login. */
export const CANCEL_TIMEOUT_MS = 3000;
/** Between tries to reach a server on which a statement may still run; it doubles from the first to the second. */
export const MIN_CANCEL_PAUSE_MS = 100;
export const MAX_CANCEL_PAUSE_MS = 1000;
/** A server that has been out of reach for this long has in all likelihood ended the statement, or itself. */
export const MAX_ORPHAN_AGE_MS = 600_000;
/** What closing waits for its last cancels, so that a silent server cannot hold up a shutdown. */
export const CLOSING_CANCEL_MS = 500;

/** How often pipelined connections are checked for a slow read in front, and so the least that others wait behind it. */
export const PIPELINE_TICK_MS = 10;
/** Another connection is pipelined when a read would wait this much longer than a round trip. */
export const MAX_BACKLOG_MS = 2;
/** How long reads are held back to share a system call, while the server has other work. */
export const MAX_BATCH_HOLD_MS = 1;

/** Doubles from here. The first failure costs no pause, as it may have been a single one. */
export const FIRST_CONNECT_PAUSE_MS = 25;
/** The longest that callers are kept from connecting after the cause has gone. */
export const MAX_CONNECT_PAUSE_MS = 1000;
/** With no connect tried for this long, nothing is known any more. */
export const FORGET_CONNECT_FAILURE_MS = 60_000;

/** How late an idle or aged connection may be closed. A sweep keeps the clock off the path of a query. */
export const MAX_SWEEP_INTERVAL_MS = 1000;
