/** Driver options that are fixed at the handshake. A node keeps a separate pool for each `key`. */
export interface Variant {
  readonly key: string;
  readonly driverOptions: Readonly<Record<string, unknown>>;
}

/** One statement, as the driver gets it. */
export interface Command {
  readonly sql: string;
  readonly values: unknown;
  /** The driver's own options for one query: `rowMode`, `types`, `name`; `typeCast`, `nestTables`. */
  readonly options?: Readonly<Record<string, unknown>> | undefined;
  /** Use mysql2's `execute`. */
  readonly binary?: boolean | undefined;
}

/** Called once. `answer` is the driver's: a `pg.Result` or a list of them, or mysql2's `[result, fields]`. */
export type Done = (error: Error | undefined, answer?: unknown) => void;
