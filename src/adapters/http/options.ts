import type { ReplicatedDatabase } from '../../database/replicated-database.js';
import type { ShardId } from '../../database/shards/options.js';
import type { ShardedDatabase } from '../../database/shards/sharded-database.js';

/** One database, or several that share a session and a cookie. */
export type Databases = ReplicatedDatabase | ShardedDatabase | readonly (ReplicatedDatabase | ShardedDatabase)[];

export interface CookieOptions {
  /** Default `replicated_db`. */
  name?: string | undefined;
  /** Default: the largest `maxLagMs` or `stickyMs`, plus a minute. */
  maxAgeMs?: number | undefined;
  /** Default `/`. */
  path?: string | undefined;
  domain?: string | undefined;
  /** Default true. */
  httpOnly?: boolean | undefined;
  /** Default `lax`. */
  sameSite?: 'lax' | 'strict' | 'none' | false | undefined;
  /** Default: whether the request came over TLS. */
  secure?: boolean | undefined;
  partitioned?: boolean | undefined;
  priority?: 'low' | 'medium' | 'high' | undefined;
}

/** How the token travels. */
export interface TokenOptions {
  cookie?: CookieOptions | false | undefined;
  /** The name of the header, in requests and responses. Default `x-replicated-db-token`. */
  header?: string | false | undefined;
  /** Signs the token. Of a list, the first signs and all verify. */
  secret?: string | readonly string[] | undefined;
}

/** Declared as a method, so that a function may name its framework's own, narrower type of request. */
type Ask<Request, Answer> = {
  ask(request: Request): Answer | null | undefined | PromiseLike<Answer | null | undefined>;
}['ask'];

export interface HttpOptions<Request> extends TokenOptions {
  /**
   * `statement`, the default, routes each statement by what it is. With `method`, GET and HEAD read from replicas with
   * writes prevented, and other requests use the primary.
   */
  mode?: 'statement' | 'method' | undefined;
  /** Overrides the method, and implies `mode: 'method'`. An answer of `undefined` leaves it to the method. */
  isReadRequest?: Ask<Request, boolean> | undefined;
  /** Requests for these use the primary. Text also covers the paths below it, and `*` is any text within a segment. */
  primaryPaths?: readonly (string | RegExp)[] | undefined;
  usePrimary?: Ask<Request, boolean> | undefined;
  /** Whose writes these are. Requests with one id see each other's without a token. */
  id?: Ask<Request, string | number> | undefined;
  /** For the `hash` algorithm. */
  key?: Ask<Request, string | number> | undefined;
  /** The shard of a `ShardedDatabase`. */
  shard?: Ask<Request, ShardId> | undefined;
  /** Answer identical reads of one request once. */
  cache?: boolean | undefined;
}
