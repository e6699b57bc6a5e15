/**
 * - `lost`: the connection or the connect failed in a way that speaks against the node.
 * - `dropped`: the server ended this one connection on purpose.
 * - `refused`: the login, TLS or `onConnect` failed; waiting will not help.
 * - `busy`: the server has no connection to spare.
 * - `conflict`: a standby cancelled the statement to go on with replay.
 * - `missing`: it names something that this server lacks, perhaps only until replay has caught up.
 * - `damaged`: this server's files are at fault.
 * - `read-only`: a write was refused.
 * - `needs-primary`: perhaps something that only a primary can do.
 * - `unavailable`: the server takes no statements at present, and did not run this one.
 * - `unreplicated`: a cancel ended a commit's wait for a standby, so a promotion may lose it.
 * - `statement`: anything else; it is the caller's.
 */
export type FailureKind =
  | 'lost'
  | 'dropped'
  | 'refused'
  | 'busy'
  | 'conflict'
  | 'missing'
  | 'damaged'
  | 'read-only'
  | 'needs-primary'
  | 'unavailable'
  | 'unreplicated'
  | 'statement';
