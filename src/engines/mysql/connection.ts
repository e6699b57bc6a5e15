import type { Socket } from 'node:net';
import { toError } from '../../base/errors.js';
import type { Command, Done } from '../command.js';
import { type Connection, mayLiftReadOnly, type RowCursor, sendCommand, type TextRow } from '../connection.js';
import type { FailureKind } from '../failure-kind.js';
import { SettingList } from '../setting-list.js';
import { closeSocket } from '../socket.js';
import { cancelStatement } from './cancel.js';
import { MySqlCursor } from './cursor.js';
import { diagnose, endsConnection, errorNumber } from './errors.js';
import { type Callback, type NativeClient, STATUS_IN_TRANSACTION } from './wire.js';

const AS_TEXT = {
  rowsAsArray: false,
  nestTables: false,
  namedPlaceholders: false,
  typeCast: (field: { string(): string | null }): string | null => field.string(),
};
const INTRODUCTION_SQL = `SELECT CONCAT_WS('/', @@server_id, @@hostname, @@port) AS id, @@autocommit AS autocommit,
  CONNECTION_ID() AS thread  /*M! , CURRENT_ROLE() AS role */`;
const READ_ONLY_GUARD = 'SET SESSION TRANSACTION READ ONLY';
const PIPELINE_DEPTH = 64;

export class MySqlConnection implements Connection {
  readonly native: NativeClient;
  readonly readOnly: boolean;
  readonly canPipeline: boolean;
  serverId = '';
  backendId: number | undefined;
  serverVersion: string | undefined;
  dead = false;
  failure: Error | undefined;
  settings: SettingList | undefined = SettingList.EMPTY;
  readonly #openSibling: (signal: AbortSignal) => Promise<Connection>;
  readonly #charsetNumber: number;
  #pipelined = false;
  #defaultRole: string | undefined;
  /** From the last OK packet, for a mysql2 that does not keep it. */
  #lastStatus = 0;

  constructor(client: NativeClient, readOnly: boolean, openSibling: (signal: AbortSignal) => Promise<Connection>) {
    this.native = client;
    this.readOnly = readOnly;
    this.#openSibling = openSibling;
    this.#charsetNumber = client.config.charsetNumber;
    this.canPipeline = typeof client.config.pipelining === 'number' && !client.config.compress;
    client.once('connect', (greeting?: { serverVersion?: string }) => {
      this.serverVersion = greeting?.serverVersion;
    });
    client.on('error', (error) => this.#die(error));
    client.on('end', () =>
      this.#die(
        Object.assign(new Error('Connection lost: The server closed the connection.'), {
          code: 'PROTOCOL_CONNECTION_LOST',
        }),
      ),
    );
  }

  get socket(): Socket {
    return this.native.stream;
  }

  get inTransaction(): boolean {
    return ((this.native.serverStatus ?? this.#lastStatus) & STATUS_IN_TRANSACTION) !== 0;
  }

  async introduce(): Promise<void> {
    const [row] = await this.ask(INTRODUCTION_SQL);
    this.serverId = String(row?.id);
    this.backendId = Number(row?.thread) === this.native.threadId ? this.native.threadId : undefined;
    const role = row?.role ? `\`${row.role.replaceAll('`', '``')}\`` : 'NONE';
    this.#defaultRole ??= role;
    // MariaDB keeps a role through a reset.
    if (role !== this.#defaultRole) await this.ask(`SET ROLE ${this.#defaultRole}`);
    // Where it is off for the whole server, a pooled write would never be committed.
    if (row?.autocommit === '0') await this.ask('SET autocommit = 1');
    await this.#guard();
  }

  /** Never prepares: the binary protocol returns other values for some types, and takes fewer forms of placeholder. */
  send(command: Command, done: Done): void {
    let answered = false;
    const onAnswer: Callback = (error, result, fields) => {
      if (answered) return;
      answered = true;
      if (error) return this.#whenReady(error, () => done(error));
      this.#lastStatus = (result as { serverStatus?: number }).serverStatus ?? this.#lastStatus;
      done(undefined, [result, fields]);
    };
    try {
      const { sql, values, options, binary } = command;
      if (binary) this.native.execute({ ...options, sql }, values, onAnswer);
      else this.native.query(options ? { ...options, sql } : sql, values, onAnswer);
    } catch (error) {
      onAnswer(toError(error));
    }
  }

  async ask(sql: string): Promise<TextRow[]> {
    const [rows] = (await sendCommand(this, { sql, values: undefined, options: AS_TEXT })) as [unknown];
    return Array.isArray(rows) ? rows : [];
  }

  openCursor(command: Command): RowCursor {
    return new MySqlCursor(this.native, command, (error, then) => this.#whenReady(error, then));
  }

  /** Set after the handshake, where the option would turn LOAD DATA LOCAL off. Only reads are ever pipelined. */
  setPipelined(pipelined: boolean): void {
    this.#pipelined = pipelined;
    this.native.config.pipelining = pipelined ? PIPELINE_DEPTH : 0;
  }

  cancel(signal: AbortSignal): Promise<boolean> {
    return cancelStatement(this.native.threadId, this.serverId, () => this.#openSibling(signal), signal);
  }

  /** Unlike COM_RESET_CONNECTION, this also restores the database and the character set. */
  async reset(): Promise<void> {
    this.native.config.charsetNumber = this.#charsetNumber;
    await new Promise<void>((resolve, reject) => {
      this.native.changeUser({}, (error) => (error ? reject(error) : resolve()));
    });
    this.#lastStatus = 0;
    await this.introduce();
  }

  async afterSetting(sql: string): Promise<void> {
    if (mayLiftReadOnly(sql)) await this.#guard();
  }

  diagnose(error: Error): FailureKind {
    return diagnose(error, this.dead);
  }

  close(): Promise<void> {
    const wasDead = this.dead;
    const { stream } = this.native;
    this.#die(new Error('Connection closed'));
    return closeSocket(stream, () =>
      wasDead ? stream.destroy() : this.native.end(() => setImmediate(() => stream.end())),
    );
  }

  destroy(error: Error): void {
    this.#die(error);
    this.socket.destroy(error);
  }

  async #guard(): Promise<void> {
    if (this.readOnly) await this.ask(READ_ONLY_GUARD);
  }

  /** An error carries no status, and may have ended the transaction (a deadlock) or left one open (a procedure). */
  #whenReady(error: Error, then: () => void): void {
    if (endsConnection(error)) this.#die(error);
    if (this.dead || this.#pipelined || errorNumber(error) === undefined) queueMicrotask(then);
    else {
      this.native.query('DO 0', undefined, (failure, result) => {
        if (failure) this.destroy(failure);
        else this.#lastStatus = (result as { serverStatus: number }).serverStatus;
        queueMicrotask(then);
      });
    }
  }

  #die(error: Error): void {
    this.dead = true;
    this.failure ??= error;
  }
}
