export interface SessionOptions {
  /** From `session.token()` in another process. One that is not understood is ignored. */
  token?: string | null | undefined;
  /** Whose writes these are. Sessions with one id see each other's, on every app server that shares a Redis. */
  id?: string | number | undefined;
  /** For the `hash` algorithm. */
  key?: string | number | undefined;
  /** Answer identical reads once. */
  cache?: boolean | undefined;
  /** Inherit nothing from the code around it: no transaction, settings, writes or routing. For a shared queue's jobs. */
  fresh?: boolean | undefined;
}

/** One request or job. Its reads see its writes. */
export interface Session {
  /** Reads use the primary from now on. With `persist`, so do those of whoever gets the token, for `stickyMs`. */
  stickToPrimary(options?: { persist?: boolean | undefined }): void;
  /** Back to the replicas: forgets `stickToPrimary` and the writes so far. */
  release(): void;
  /** With `routing.pinReplica`, moves to another replica. */
  nextReplica(): void;
  /** URL-safe text that carries the session's writes to `db.session(fn, { token })` elsewhere. */
  token(): Promise<string>;
}
