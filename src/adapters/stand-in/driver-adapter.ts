import type { Command } from '../../engines/command.js';
import type { SqlDialect } from '../../sql/statement.js';

export type DriverConfig = Readonly<Record<string, unknown>>;

/** All that the shared parts need to know of the driver that they stand in for. */
export interface DriverAdapter {
  readonly dialect: SqlDialect;
  readonly entryPoint: string;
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
  /** Matches a statement that stops another connection's. Its groups are `verb` and, unless that is a placeholder, `id`. */
  readonly cancelPattern: RegExp;
  /** Whether that `verb` ends the connection as well. */
  endsConnection(verb: string): boolean;
  /** A statement whose answer is that of such a cancel. */
  cancelAnswer(verb: string, found: boolean): Command;
  /** What the server would have failed the cancelled statement with. */
  cancelledError(): Error;
}
