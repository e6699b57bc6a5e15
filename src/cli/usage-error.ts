/** The command line, or a file that it names, cannot be used. The message must not quote what may be a password. */
export class UsageError extends Error {
  readonly code: 'BAD_USAGE' = 'BAD_USAGE';
}
