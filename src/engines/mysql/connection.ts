import type { Socket } from 'node:net';
import { nowMs } from '../../base/clock.js';
import { toError } from '../../base/errors.js';
import { untraced } from '../../base/tracing.js';
import type { Command, Done } from '../command.js';
import { type GuardedDone, mayLiftReadOnly, type RowCursor, type Step, type TextRow } from '../connection.js';
import type { FailureKind } from '../failure-kind.js';
import { sendInTurn } from '../send-in-turn.js';
import { SettingList } from '../setting-list.js';
import { closeSocket } from '../socket.js';
import { UnreplicatedCommit } from '../unreplicated-commit.js';
import { type CancelTarget, type CommitRisk, cancelStatement } from './cancel.js';
import { MySqlCursor } from './cursor.js';
import { diagnose, endsConnection, errorNumber } from './errors.js';
import { askIfSupported, askIntroduction } from './introduction.js';
import { pipelineWhateverIsSent } from './pipelining.js';
import { type Callback, type NativeClient, STATUS_IN_TRANSACTION, statusAfter } from './wire.js';

const AS_TEXT = {
  rowsAsArray: false,
  nestTables: false,
  namedPlaceholders: false,
  typeCast: (field: { string(): string | null }): string | null => field.string(),
};
const READ_ONLY_GUARD = 'SET SESSION TRANSACTION READ ONLY';
const PIPELINE_DEPTH = 64;

export class MySqlConnection implements CancelTarget {
  readonly native: NativeClient;
  readonly readOnly: boolean;
  readonly canPipeline: boolean;
  /** The server runs every packet that it is sent, whatever became of the one before. */
  readonly guardsInOneFlight = false;
  readonly openedAtMs: number = nowMs();
  serverId: string;
  runId: string | undefined;
  backendId: number | undefined;
  serverVersion: string | undefined;
  dead = false;
  failure: Error | undefined;
  settings: SettingList | undefined = SettingList.EMPTY;
  readonly #openSibling: (signal: AbortSignal) => Promise<CancelTarget>;
  /** The driver's options after the handshake. Its holder can change them, and so can the server. */
  #config: NativeClient['config'] | undefined;
  #commitRisk: CommitRisk = 'none';
  #guarded: boolean;
  #pipelined = false;
  #defaultRole: string | undefined;
  #ignoresSpace: boolean | undefined;
  /** From the last OK packet, for a mysql2 that does not keep it. */
  #lastStatus = 0;

  constructor(
    client: NativeClient,
    readOnly: boolean,
    address: string,
    openSibling: (signal: AbortSignal) => Promise<CancelTarget>,
  ) {
    this.native = client;
    this.readOnly = readOnly;
    this.#openSibling = openSibling;
    this.#guarded = readOnly;
    this.serverId = address;
    pipelineWhateverIsSent(client);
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

  get threadId(): number {
    return this.native.threadId;
  }

  get inTransaction(): boolean {
    return ((this.native.serverStatus ?? this.#lastStatus) & STATUS_IN_TRANSACTION) !== 0;
  }

  async introduce(): Promise<void> {
    this.#config ??= { ...this.native.config };
    const row = await askIntroduction(this);
    this.serverId = row.id ?? this.serverId;
    this.runId = row.run ?? undefined;
    this.backendId = Number(row.thread) === this.native.threadId ? this.native.threadId : undefined;
    const role = row.role ? `\`${row.role.replaceAll('`', '``')}\`` : 'NONE';
    this.#defaultRole ??= role;
    // MariaDB keeps a role through a reset.
    if (role !== this.#defaultRole) await this.ask(`SET ROLE ${this.#defaultRole}`);
    // The handshake asks for this mode, and a reset forgets that.
    const modes = row.mode?.split(',') ?? [];
    this.#ignoresSpace ??= modes.includes('IGNORE_SPACE');
    if (this.#ignoresSpace && !modes.includes('IGNORE_SPACE'))
      await this.ask("SET sql_mode = CONCAT_WS(',', NULLIF(@@sql_mode, ''), 'IGNORE_SPACE')");
    // Where it is off for the whole server, a pooled write would never be committed.
    if (row.autocommit === '0') await this.ask('SET autocommit = 1');
    await this.#guard();
  }

  /** Never prepares: the binary protocol returns other values for some types, and takes fewer forms of placeholder. */
  send(command: Command, done: Done): void {
    this.#send(command, this.confirming(done), this.native.query);
  }

  sendAfter(before: readonly Step[], command: Command, done: GuardedDone): void {
    void sendInTurn(this, before, command, done);
  }

  confirming(done: Done): Done {
    this.#commitRisk = 'none';
    return (error, answer) => this.#conclude(done, error, answer);
  }

  ask(sql: string): Promise<TextRow[]> {
    return new Promise((resolve, reject) => {
      const done: Done = (error, answer) => {
        const [rows] = (answer ?? []) as [unknown?];
        if (error) reject(error);
        else resolve(Array.isArray(rows) ? rows : []);
      };
      this.#send({ sql, values: undefined, options: AS_TEXT }, done, untraced(this.native.query));
    });
  }

  #send(command: Command, done: Done, query: NativeClient['query']): void {
    let answered = false;
    const onAnswer: Callback = (error, result, fields) => {
      if (answered) return;
      answered = true;
      if (error) return this.#whenReady(error, () => done(error));
      this.#lastStatus = statusAfter(result, fields) ?? this.#lastStatus;
      done(undefined, [result, fields]);
    };
    try {
      const { sql, values, options, binary } = command;
      if (binary) this.native.execute({ ...options, sql }, values, onAnswer);
      else query.call(this.native, options ? { ...options, sql } : sql, values, onAnswer);
    } catch (error) {
      onAnswer(toError(error));
    }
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
    return cancelStatement(
      this,
      () => this.#openSibling(signal),
      signal,
      (risk) => {
        this.#commitRisk = risk;
      },
    );
  }

  /** Unlike COM_RESET_CONNECTION, this also restores the database and the character set. */
  async reset(): Promise<void> {
    const { config } = this.native;
    Object.assign(config, this.#config, { pipelining: config.pipelining });
    // MySQL 5.7 refuses this login unless its attributes are longer than the number of the character set.
    if (/^5\.[67]\./.test(this.serverVersion ?? ''))
      config.connectAttributes = { ...config.connectAttributes, _padding: ' '.repeat(256) };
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
    return error instanceof UnreplicatedCommit ? 'unreplicated' : diagnose(error, this.dead);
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
    if (this.#guarded) this.#guarded = (await askIfSupported(this, READ_ONLY_GUARD)) !== undefined;
  }

  /** Nothing in the answer shows a commit whose wait was cut short, so it is judged by what the cancel saw. */
  #conclude(done: Done, error: Error | undefined, answer?: unknown): void {
    const risk = this.#commitRisk;
    if (risk === 'waiting' || (risk === 'may-be-waiting' && !error && !this.inTransaction))
      done(new UnreplicatedCommit(error));
    else done(error, answer);
  }

  /** An error carries no status, and may have ended the transaction (a deadlock) or left one open (a procedure). */
  #whenReady(error: Error, then: () => void): void {
    if (endsConnection(error)) this.#die(error);
    if (this.dead || this.#pipelined || errorNumber(error) === undefined) queueMicrotask(then);
    else {
      untraced(this.native.query).call(this.native, 'DO 0', undefined, (failure, result) => {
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
