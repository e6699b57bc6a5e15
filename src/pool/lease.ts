import type { Connection } from '../engines/connection.js';

export type Poolable = Pick<Connection, 'dead' | 'close' | 'destroy'>;

/** The right to use one connection. The first of `release` and `discard` ends it; later calls do nothing. */
export interface Lease<C> {
  readonly connection: C;
  /** It will be closed on release, so one who keeps it for long should give it back. */
  readonly retired: boolean;
  release(): void;
  discard(): void;
}

/** Gets exactly one of the two calls, unless it withdraws first. Neither may throw. */
export interface Borrower<C> {
  grant(lease: Lease<C>): void;
  refuse(error: Error): void;
}
