import type { ConnectionOptions } from 'node:tls';

/** Where one node listens and how to log in. */
export interface Endpoint {
  /** A name or an address; IPv6 without brackets. */
  readonly host: string;
  readonly port: number;
  /** Replaces `host`. On PostgreSQL the socket's directory, on MySQL the socket file. */
  readonly socketPath: string | undefined;
  /** A function is asked for each new connection. */
  readonly user: string | (() => Promise<string | undefined>) | undefined;
  /** Always a function, so that no inspection of the settings can show it. */
  readonly password: () => Promise<string | undefined>;
  readonly database: string | undefined;
  /**
   * Certificate and host name are checked unless `rejectUnauthorized` is false. Undefined leaves it to the driver.
   * `profile` names certificates that mysql2 holds.
   */
  readonly ssl: Readonly<ConnectionOptions & { profile?: string }> | false | undefined;
  /** PostgreSQL's `search_path` and `TimeZone`, as the server spells them. */
  readonly searchPath?: string | undefined;
  readonly timeZone?: string | undefined;
  /** False keeps statements from being prepared automatically. */
  readonly prepare?: boolean;
  readonly driverOptions: Readonly<Record<string, unknown>>;
}
