import type { ConsistencyMode } from '../config/settings.js';
import type { IsolationLevel } from '../engines/engine.js';
import type { QueryResult, Row, Values } from '../engines/query-result.js';
import type { SqlInput } from '../sql/template/query-input.js';

export interface QueryOptions {
  /** `primary`, `replica` or the name of a group. A write goes to the primary whatever this says. */
  use?: 'primary' | 'replica' | (string & {}) | undefined;
  /** For the `hash` algorithm. */
  key?: string | number | undefined;
  /** For the whole call, waits and retries included. The statement is cancelled on its server. */
  timeoutMs?: number | undefined;
  signal?: AbortSignal | undefined;
  /** `eventual` lets this read miss the caller's own writes. */
  consistency?: ConsistencyMode | undefined;
  /** `false` keeps this statement from being prepared automatically. */
  prepare?: boolean | undefined;
  /** Runs a write as a transaction of its own, and again while that is known not to have committed. */
  retry?: boolean | RetryOptions | undefined;
}

export interface RetryOptions {
  /** In all, the first included. 10 by default. */
  attempts?: number | undefined;
  /** No attempt starts later than this after the first. 60 s by default. */
  timeoutMs?: number | undefined;
}

export interface TransactionOptions {
  isolation?: IsolationLevel | Uppercase<IsolationLevel> | undefined;
  /** Lets it run on a replica. */
  readOnly?: boolean | undefined;
  /** Runs the function again, with all its other effects, when the transaction is known not to have committed. */
  retry?: boolean | RetryOptions | undefined;
}

export interface ReplicaOptions {
  group?: string | undefined;
  /** For the `hash` algorithm. */
  key?: string | number | undefined;
  /** Writes fail with `WRITE_PREVENTED`, except inside a nested `withPrimary`. */
  preventWrites?: boolean | undefined;
}

export interface Explanation {
  target: 'primary' | 'replica';
  reason: string;
  /** Set when the replica is one of a group. */
  group?: string;
}

/** What runs statements: the database, a transaction, or a held connection. */
export interface Queryable {
  /** After a `sql` template or `{ text, values }`, the options come second. */
  query<R = Row>(sql: SqlInput, values?: Values | QueryOptions, options?: QueryOptions): Promise<QueryResult<R>>;
  /** Reads ahead by a few hundred rows. Leaving the loop early frees the connection. */
  stream<R = Row>(
    sql: SqlInput,
    values?: Values | QueryOptions,
    options?: QueryOptions,
  ): AsyncGenerator<R, void, undefined>;
  /** Commits when `body` resolves, and rolls back when it throws. Inside another, it is a savepoint. */
  transaction<T>(body: (tx: Transaction) => T | Promise<T>, options?: TransactionOptions): Promise<T>;
}

/** One connection, for as long as the function that was given it runs. */
export interface HeldQueryable extends Queryable {
  /** The name of its node. */
  readonly node: string;
  /** From 1. Only a transaction with `retry` has more than one. */
  readonly attempt: number;
}

export type Transaction = HeldQueryable;
