export type ErrorCode =
  | 'INVALID_CONFIG'
  | 'INVALID_ARGUMENT'
  | 'NO_NODE_AVAILABLE'
  | 'POOL_TIMEOUT'
  | 'POOL_FULL'
  | 'QUERY_TIMEOUT'
  | 'OUTCOME_UNKNOWN'
  | 'TRANSACTION_LOST'
  | 'WRITE_PREVENTED'
  | 'NEEDS_CONNECTION'
  | 'NO_SHARD'
  | 'UNKNOWN_SHARD'
  | 'CROSS_SHARD'
  | 'SHARDS_FAILED'
  | 'CLOSED';

const BRAND = Symbol.for('replicated-db.error');

/** An error of the library itself. Errors of the server pass through as the driver made them. */
export class ReplicatedDatabaseError extends Error {
  override readonly name: string = 'ReplicatedDatabaseError';
  readonly code: ErrorCode;
  /** On an `OUTCOME_UNKNOWN`, with `failover.commitLog`: what to give `db.commitOutcome()`. */
  declare readonly commitId?: string;

  constructor(code: ErrorCode, message: string, cause?: unknown) {
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
  }
}

// A bundler may load several copies of the package, and an error of one is caught with the class of another.
Object.defineProperty(ReplicatedDatabaseError.prototype, BRAND, { value: true });
Object.defineProperty(ReplicatedDatabaseError, Symbol.hasInstance, {
  value(this: unknown, value: unknown): boolean {
    if (this === ReplicatedDatabaseError) return BRAND in Object(value);
    return Function.prototype[Symbol.hasInstance].call(this, value);
  },
});

export function hasCode(error: unknown, code: ErrorCode): boolean {
  return error instanceof ReplicatedDatabaseError && error.code === code;
}

export function toError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(String(thrown));
}

/** One line for a message or a log. A refused dual-stack connect has a code and an empty message. */
export function describeError(thrown: unknown): string {
  const error: NodeJS.ErrnoException = toError(thrown);
  return error.message || error.code || error.name;
}
