import type { ConnectionOptions } from 'node:tls';

/** Where one node listens and how to log in. */
export interface Endpoint {
  /** A name or an address; IPv6 without brackets. */
  readonly host: string;
  readonly port: number;
  /** Replaces `host`. On PostgreSQL the socket's directory, on MySQL the socket file. */
  readonly socketPath: string | undefined;
  readonly user: string | undefined;
  /** Always a function, so that no inspection of the settings can show it. */
  readonly password: () => Promise<string | undefined>;
  readonly database: string | undefined;
  /** Certificate and host name are checked unless `rejectUnauthorized` is false. Undefined leaves it to the driver. */
  readonly ssl: Readonly<ConnectionOptions> | false | undefined;
  /** PostgreSQL's `search_path` and `TimeZone`, as the server spells them. */
  readonly searchPath?: string | undefined;
  readonly timeZone?: string | undefined;
  readonly driverOptions: Readonly<Record<string, unknown>>;
}
