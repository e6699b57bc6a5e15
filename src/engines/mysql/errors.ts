import type { FailureKind } from '../failure-kind.js';

const SERVER_SHUTDOWN = 1053;
/** Killed (MariaDB, MySQL), or closed for idling. */
const DROPPED = new Set([1927, 3169, 4031]);
/** The server's `read_only`, a read-only transaction, and InnoDB's read-only mode. */
const READ_ONLY = new Set([1290, 1792, 1836]);
/** The server closes the connection after it, but has not run the statement. */
const PACKET_TOO_LARGE = 1153;
/** A Galera node outside the quorum. */
const NOT_READY = 1047;
/** No such database, column, table, index or function, or a view over one of them. */
const MISSING = new Set([1049, 1054, 1146, 1176, 1305, 1356, 1630]);
/** A missing, unreadable or corrupt file of a table or an index, or a full disk. */
const DAMAGED = new Set([
  2, 3, 28, 29, 126, 127, 130, 144, 145, 1016, 1017, 1021, 1024, 1030, 1033, 1034, 1194, 1195, 1712, 1812, 1814, 1877,
  1932,
]);

/** The error number, if the server sent this error. */
export function errorNumber(error: Error): number | undefined {
  return 'sqlMessage' in error ? (error as NodeJS.ErrnoException).errno : undefined;
}

export function endsConnection(error: Error): boolean {
  const errno = errorNumber(error) ?? 0;
  return (
    (error as { fatal?: boolean }).fatal === true ||
    errno === SERVER_SHUTDOWN ||
    errno === PACKET_TOO_LARGE ||
    DROPPED.has(errno)
  );
}

export function diagnose(error: Error, dead: boolean): FailureKind {
  const errno = errorNumber(error) ?? 0;
  if (errno === PACKET_TOO_LARGE) return 'statement';
  if (errno === NOT_READY) return 'unavailable';
  if (dead) return DROPPED.has(errno) ? 'dropped' : 'lost';
  if (MISSING.has(errno)) return 'missing';
  if (DAMAGED.has(errno)) return 'damaged';
  // 1290 stands for any server option that forbids a statement.
  return READ_ONLY.has(errno) && (errno !== 1290 || /read.only/.test(error.message)) ? 'read-only' : 'statement';
}
