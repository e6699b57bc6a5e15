/** A goodbye is a courtesy, and a silent server must not hold up `close`. */
export const GOODBYE_TIMEOUT_MS = 500;

/** A peer that vanished in mid-statement is found by TCP itself after this much silence. */
export const KEEP_ALIVE_DELAY_MS = 10_000;

/** After pg's own `query_timeout`, the caller's error waits this long at most for the cancel to show what it ended. */
export const DRIVER_TIMEOUT_CANCEL_MS = 1000;

/** A backend that has been signalled answers within a round trip. One that is still at work after this was missed. */
export const CANCEL_REPEAT_MS = 100;
