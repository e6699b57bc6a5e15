/** The limits of one node's connections. */
export interface PoolLimits {
  readonly min: number;
  readonly max: number;
  readonly idleTimeoutMs: number;
  readonly maxLifetimeMs: number;
  readonly connectTimeoutMs: number;
  readonly acquireTimeoutMs: number;
  readonly maxWaiting: number;
  /** A transaction, stream or connection held for longer is reported. 0 turns the report off. */
  readonly heldWarningMs: number;
}
