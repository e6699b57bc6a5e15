import type { Socket } from 'node:net';
import type { Command, Done } from './command.js';
import type { FailureKind } from './failure-kind.js';
import type { SettingList } from './setting-list.js';

export type TextRow = Readonly<Record<string, string | null>>;

/** Text is a question of the library's own, whose answer is as that of `ask`. */
export type Step = Command | string;

export interface PreludeOutcome {
  /** Of the steps that succeeded. */
  readonly answers: readonly unknown[];
  /** The error is that of a step, and the command is known not to have run. */
  readonly failed: boolean;
}

export type GuardedDone = (error: Error | undefined, answer: unknown, prelude: PreludeOutcome) => void;

export interface RowCursor {
  /** The next rows; none at the end. One call at a time. */
  read(): Promise<unknown[]>;
  /** Drops the remaining rows. Resolves when the connection is free again, or dead. */
  close(): Promise<void>;
  /** False if the server goes on sending after `close` unless the statement is cancelled. */
  readonly stopsAtOnce: boolean;
}

/** One socket to one node. Its holder sends one command at a time, except while it is pipelined. */
export interface Connection {
  readonly dead: boolean;
  readonly native: unknown;
  readonly socket: Socket;
  /**
   * Tells the server behind the address from others. Behind a pooler it is that of the backend which answered
   * first, and the pooler may have been pointed elsewhere since.
   */
  readonly serverId: string;
  /** The server's id of this session; undefined behind a pooler, where it has none. */
  readonly backendId: number | undefined;
  readonly serverVersion: string | undefined;
  /** Opened for a replica, so that the server refuses its writes. */
  readonly readOnly: boolean;
  readonly canPipeline: boolean;
  /** Whether `sendAfter` takes one round trip, and behind a pooler one backend, for texts of one statement. */
  readonly guardsInOneFlight: boolean;
  /** As of the last answer, errors included. */
  readonly inTransaction: boolean;
  /** Why it is dead. */
  readonly failure: Error | undefined;
  /** The callers' settings that are in force on it; undefined when they, or other state, are unknown. */
  settings: SettingList | undefined;

  /** Never throws. `prepare` is only for a read outside a transaction, which may be sent twice. */
  send(command: Command, done: Done, prepare?: boolean): void;
  /**
   * Runs `command` only if all of `before` succeed. Only while nothing runs. Outside a transaction they may all share an
   * implicit one, so that a failed command undoes them.
   */
  sendAfter(before: readonly Step[], command: Command, done: GuardedDone): void;
  /**
   * For one statement that is about to be run without `send`, which does this itself: turns its answer into an error
   * of the kind `unreplicated` if our cancel has ended its commit's wait for a standby.
   */
  confirming(done: Done): Done;
  /** For the library's own questions: every value is text, whatever parsers the user installed. */
  ask(sql: string): Promise<TextRow[]>;
  openCursor(command: Command): RowCursor;
  /** Only while nothing runs. */
  setPipelined(pipelined: boolean): void;
  /**
   * Asks the server, over another socket, to stop what runs here, even after `destroy`. Never rejects. True if the
   * request was delivered or nothing is left to stop; false if the server could not be reached.
   */
  cancel(signal: AbortSignal): Promise<boolean>;
  /** Drops all the state of its server session, outside a transaction. */
  reset(): Promise<void>;
  /** Call it after changing settings: renews the read-only guard if `sql` may have lifted it. */
  afterSetting(sql: string): Promise<void>;
  /** What an error that `send` or a cursor has just reported means. */
  diagnose(error: Error): FailureKind;
  /** Says goodbye to the server. Resolves once the socket is closed, and never rejects. */
  close(): Promise<void>;
  /** Drops the socket, and fails what runs on it with `error`. */
  destroy(error: Error): void;
}

export function sendCommand(connection: Pick<Connection, 'send'>, command: Command): Promise<unknown> {
  return new Promise((resolve, reject) => {
    connection.send(command, (error, answer) => (error ? reject(error) : resolve(answer)));
  });
}

export function mayLiftReadOnly(sql: string): boolean {
  return /read|reset|default/i.test(sql);
}
