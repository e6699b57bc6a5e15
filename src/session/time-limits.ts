/** How often a replica that is passed over as behind is asked again, without anyone waiting for it. */
export const ASK_AGAIN_MS = 20;
/** The pause between two questions to a replica that a read waits for grows to this. */
export const MAX_POLL_PAUSE_MS = 25;
/** The least that a read waits for the primary's position. Later than that, the primary had better serve the read. */
export const MIN_LOCATE_WAIT_MS = 100;
/** How long a read whose writes the primary lacks waits for the other nodes to show a promotion. */
export const PROMOTION_CHECK_MS = 500;
/** A replica that keeps turning out to be behind is asked first for this long, rather than sent reads in vain. */
export const PROOF_PAUSE_MS = 250;

/** How long after a response its writes still count for every session. Later ones are those of a job that it started. */
export const LATE_WRITE_MS = 10_000;

/** A mark dated further ahead than this opens no sticky window. */
export const MAX_CLOCK_SKEW_MS = 60_000;
