/** Two probes that callers ask for are this far apart, so that a thousand failures make a few probes. */
export const MIN_PROBE_PAUSE_MS = 25;
/** While writes wait for a primary. It is most of the time that they take to resume after a promotion. */
export const URGENT_INTERVAL_MS = 100;
/** Probes stay urgent for this long after a write last looked for a primary. */
export const URGENT_FOR_MS = 10_000;
/** How often a probe that has no answer yet looks for other signs of life. */
export const PROBE_TICK_MS = 20;
/** Unanswered for this long, a probe also tries a new connection. Longer than a busy server's usual hiccup. */
export const SLOW_PROBE_MS = 100;
/** Silent on every connection for this long, a node loses its reads. With the watchdog's delay it stays below 500 ms. */
export const SILENT_NODE_MS = 220;
/** While writes wait, a connect without a greeting is begun anew after this long: the address may have moved. */
export const URGENT_RECONNECT_MS = 200;
/**
 * The probe's connection is replaced this often. Only a new one shows that the address has moved or that the server
 * is shutting down, and PostgreSQL's smart shutdown waits for every client.
 */
export const PROBE_CONNECTION_LIFETIME_MS = 10_000;
/** An address that spreads over several servers would otherwise never stop being asked where it leads. */
export const MIN_DOUBT_INTERVAL_MS = 5000;
/** After the second refused login in a row. Short, as the caller who mends a password tries again at once. */
export const FIRST_LOGIN_PAUSE_MS = 50;
/** The pause doubles up to this, as servers log each one, and may lock the account. */
export const MAX_LOGIN_PAUSE_MS = 8000;
/** The same for a login that a caller waits for, who should soon see a mended password work. */
export const MAX_DEMANDED_LOGIN_PAUSE_MS = 1000;
/** How long the first queries wait for the other nodes, and for discovery, once one node has answered. */
export const STARTUP_GRACE_MS = 250;
/** After a promotion, how long a replica that is down gets to show that it was promoted too. */
export const DOWN_RIVAL_WAIT_MS = 200;
/** While the probe has reached a lagging server, or the primary behind a reader's address, a better one may turn up. */
export const SEARCH_INTERVAL_MS = 2000;
/** Without `health.idleAfterMs`. Short enough for a serverless database, which sleeps after five minutes or so. */
export const DEFAULT_IDLE_AFTER_MS = 60_000;
/** `replication.discover` may call a cloud's API. Past this the last list is kept. */
export const DISCOVER_TIMEOUT_MS = 10_000;
/** How often a node that is being removed is checked for work, whose end notifies nobody. */
export const DRAIN_POLL_MS = 20;

/** How long DDL of another process goes unnoticed, if it only replaces what is known. */
export const CATALOG_CHECK_INTERVAL_MS = 60_000;
/** After a check that failed or found nothing of an unknown name. It doubles up to the interval. */
export const CATALOG_FIRST_BACKOFF_MS = 1000;
/** Lets one check serve all the statements of a burst. */
export const CATALOG_GATHER_MS = 250;
/** A caller is then routed by the last good catalog: the replicas' read-only guard still catches writes. */
export const CATALOG_MAX_WAIT_MS = 2000;
/** Far beyond what any catalog takes, as a scan that is given up must start again. */
export const CATALOG_SCAN_TIMEOUT_MS = 60_000;
/** `close` waits for the cancel, so it must not hang on a silent server. */
export const CATALOG_CANCEL_TIMEOUT_MS = 500;

/** For a replica that had stopped before it was first seen. Past the default `maxLagMs`, and within a generous one. */
export const PRESUMED_LAG_MS = 60_000;
