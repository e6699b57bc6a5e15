import type { Command } from '../../engines/command.js';
import type { Endpoint } from '../../engines/endpoint.js';
import type { SqlDialect } from '../../sql/statement.js';

export type DriverConfig = Readonly<Record<string, unknown>>;

/** All that the shared parts need to know of the driver that they stand in for. */
export interface DriverAdapter {
  readonly dialect: SqlDialect;
  readonly entryPoint: string;
  readonly defaultPort: number;
  /** The user and the database of a node's connections, with the driver's defaults. */
  loginOf(endpoint: Endpoint): { readonly user: string | undefined; readonly database: string | undefined };
  /** Options that the driver also takes with each query. */
  readonly perQueryOptions: readonly string[];
  /** Options that are fixed for a connection's life, with the driver's defaults. */
  readonly handshakeOptions: DriverConfig;
  /** Options that would take the connection out of the database's hands. */
  readonly refusedOptions: readonly string[];
  /** Events of a real connection that its holder should hear. */
  readonly forwardedEvents: readonly string[];
  /** Merges what a connection URL says into the other options. */
  expandUrl(config: DriverConfig): DriverConfig;
  /** Matches a BEGIN that no server refuses and that takes no snapshot, so that it can wait for the first statement. */
  readonly plainBeginPattern: RegExp;
  /** Matches a statement that stops another connection's. Its groups are `verb` and, unless that is a placeholder, `id`. */
  readonly cancelPattern: RegExp;
  /** Whether that `verb` ends the connection as well. */
  endsConnection(verb: string): boolean;
  /** A statement whose answer is that of such a cancel. */
  cancelAnswer(verb: string, found: boolean): Command;
  /** What the driver would have made of the answer to a statement that returns nothing, such as `BEGIN`. */
  emptyAnswer(verb: string): unknown;
  /** What the server would have failed the cancelled statement with. */
  cancelledError(): Error;
}

/** Libraries tell a pool from a connection by the name of its class, so ours bear the driver's, also when minified. */
export function nameClass(standIn: object, name: string): void {
  Object.defineProperty(standIn, 'name', { value: name });
}
