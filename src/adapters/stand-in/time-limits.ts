/** How long pg's `pool.end()` waits for clients to be released. pg waits for ever, which hides a leaked client. */
export const POOL_END_GRACE_MS = 10_000;

/** How long a write may go on after pg's `client.end()`. On the driver it has been sent by then, and usually commits. */
export const CLIENT_END_GRACE_MS = 1000;

/** How long a `SET` that a server accepted is taken for good. What it names, such as a time zone, may go away. */
export const KNOWN_SETTING_TRUST_MS = 10_000;

/** How long `connect` waits for a database that is starting to learn its server's version, which few callers need. */
export const GREETING_WAIT_MS = 1000;
