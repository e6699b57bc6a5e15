import type { Socket } from 'node:net';
import type { Query, QueryConfig, QueryResult } from 'pg';
import { toError } from '../../base/errors.js';
import type { Command, Done } from '../command.js';
import { type Connection, mayLiftReadOnly, type RowCursor, sendCommand, type TextRow } from '../connection.js';
import type { Endpoint } from '../endpoint.js';
import type { FailureKind } from '../failure-kind.js';
import { SettingList } from '../setting-list.js';
import { closeSocket } from '../socket.js';
import { cancelStatement } from './cancel.js';
import { PostgresCursor } from './cursor.js';
import { diagnose, isDriverTimeout, sqlState } from './errors.js';
import type { Driver } from './load-driver.js';
import { PreparedStatements } from './prepared-statements.js';
import type { NativeClient } from './wire.js';

const AS_TEXT = { types: { getTypeParser: () => String } };
const READ_ONLY_GUARD = "set_config('default_transaction_read_only', 'on', false)";
const DRIVER_TIMEOUT_CANCEL_MS = 1000;
/** What a statement that was prepared before some DDL, or on another backend, fails with. */
const STALE_STATEMENT = /^(0A|22|26|42|08P01|XX000)/;

type QueryClass = new (
  config: string | QueryConfig,
  values: unknown,
  callback: (error: Error | null, answer?: unknown) => void,
) => Query & { name?: string };

export class PostgresConnection implements Connection {
  readonly native: NativeClient;
  readonly readOnly: boolean;
  serverId = '';
  backendId: number | undefined;
  serverVersion: string | undefined;
  canPipeline = false;
  inTransaction = false;
  dead = false;
  failure: Error | undefined;
  settings: SettingList | undefined = SettingList.EMPTY;
  readonly #driver: Driver;
  readonly #endpoint: Endpoint;
  /** Undefined behind a pooler, where the next statement may meet another backend. */
  #prepared: PreparedStatements | undefined;
  readonly #isOlderDriver: boolean;
  #direct = false;
  /** The caller's own error, for which the connection had to be given up. */
  #givenUpFor: Error | undefined;
  #address: string | undefined;
  /** The running statement got as far as Bind, so its error is not that of a stale plan. */
  #bound = false;
  #onReady: (() => void) | undefined;

  constructor(driver: Driver, client: NativeClient, endpoint: Endpoint, readOnly: boolean) {
    this.#driver = driver;
    this.#endpoint = endpoint;
    this.native = client;
    this.readOnly = readOnly;
    this.#isOlderDriver = typeof client.pipeline !== 'boolean';
    client.on('error', (error) => this.#die(error));
    client.connection.on('end', () => this.#die(new Error('Connection terminated unexpectedly')));
    client.connection.on('parameterStatus', ({ parameterName, parameterValue }: Record<string, string>) => {
      if (parameterName === 'server_version') this.serverVersion = parameterValue;
    });
    client.connection.on('bindComplete', () => {
      this.#bound = true;
    });
    // Added before pg's own listener, so that the status is current when a query's callback runs.
    client.connection.on('readyForQuery', ({ status }: { status: string }) => {
      this.inTransaction = status !== 'I';
      this.#bound = false;
      if (this.#onReady) queueMicrotask(this.#onReady);
      this.#onReady = undefined;
    });
  }

  get socket(): Socket {
    return this.native.connection.stream;
  }

  /** A pooler makes up its own backend id. The guard is not set there, as it would reach the pooler's other clients. */
  async introduce(): Promise<void> {
    const direct = `pg_backend_pid() = ${Number(this.native.processID) || 0}`;
    const guard = this.readOnly ? `, CASE WHEN ${direct} THEN ${READ_ONLY_GUARD} END` : '';
    const [row] = await this.ask(
      `SELECT ${direct} AS direct, extract(epoch FROM pg_postmaster_start_time()) AS server_id${guard}`,
    );
    this.serverId = String(row?.server_id);
    this.#address = this.socket.remoteAddress;
    this.#direct = row?.direct === 't';
    this.backendId = this.#direct ? this.native.processID : undefined;
    this.#prepared = this.#direct ? new PreparedStatements(this.native.connection) : undefined;
    const hasDriverTimeout = Boolean(this.#endpoint.driverOptions.query_timeout);
    this.canPipeline = this.#direct && !this.#isOlderDriver && !hasDriverTimeout;
  }

  send(command: Command, done: Done, prepare = false): void {
    const name = prepare && !command.options?.name ? this.#prepared?.nameFor(command.sql) : undefined;
    let sending = true;
    let unsendable: Error | undefined;
    let answered = false;
    const onAnswer = (failure: Error | null, answer?: unknown): void => {
      // pg reports a value that it cannot serialise at once, and calls again when the connection is free.
      if (sending) unsendable = failure ?? undefined;
      if (sending || answered) return;
      answered = true;
      const error = unsendable ?? failure;
      if (!error) {
        done(undefined, answer);
        return;
      }
      const stale = name !== undefined && !this.#bound && STALE_STATEMENT.test(sqlState(error) ?? '');
      this.#whenReady(failure ?? error, () => {
        if (name !== undefined && !this.dead) this.#prepared?.forget(command.sql);
        if (stale && !this.dead) this.send(command, done);
        else done(error);
      });
    };
    try {
      // pg copies a config object slowly, so the common case passes plain text.
      const config = command.options ? { ...command.options, text: command.sql } : command.sql;
      const query = new (this.#driver.Query as unknown as QueryClass)(config, command.values, onAnswer);
      if (name !== undefined) query.name = name;
      this.native.query(query);
    } catch (error) {
      queueMicrotask(() => onAnswer(toError(error)));
    }
    sending = false;
    if (unsendable && this.#isOlderDriver) queueMicrotask(() => onAnswer(null));
  }

  async ask(sql: string): Promise<TextRow[]> {
    return ((await sendCommand(this, { sql, values: undefined, options: AS_TEXT })) as QueryResult).rows;
  }

  openCursor(command: Command): RowCursor {
    return new PostgresCursor(this.#driver, this.native, command, (error, then) => this.#whenReady(error, then));
  }

  /** Off by default, because pg refuses cursors on a pipelined client. */
  setPipelined(pipelined: boolean): void {
    this.native.pipeline = pipelined;
  }

  cancel(signal: AbortSignal): Promise<boolean> {
    return cancelStatement(this.native, this.#endpoint, this.#address, signal);
  }

  async reset(): Promise<void> {
    await this.ask('DISCARD ALL');
    this.#prepared?.forgetAll();
    this.native.connection.parsedStatements = {};
    await this.#guard();
  }

  async afterSetting(sql: string): Promise<void> {
    this.#prepared?.forgetAll();
    if (mayLiftReadOnly(sql)) await this.#guard();
  }

  diagnose(error: Error): FailureKind {
    return error === this.#givenUpFor ? 'statement' : diagnose(error, this.dead);
  }

  close(): Promise<void> {
    this.#die(new Error('Connection closed'));
    return closeSocket(this.socket, () => this.native.end(() => undefined));
  }

  destroy(error: Error): void {
    this.#die(error);
    this.socket.destroy(error);
  }

  async #guard(): Promise<void> {
    if (this.readOnly && this.#direct) await this.ask(`SELECT ${READ_ONLY_GUARD}`);
  }

  /** pg reports an error before the server has said whether the connection, and its transaction, live on. */
  #whenReady(error: Error, then: () => void): void {
    if (sqlState(error) !== undefined && !this.dead) {
      this.#onReady = then;
      return;
    }
    // An older pg never frees the connection after a value that it could not serialise.
    const stuck = isDriverTimeout(error) || (this.#isOlderDriver && !this.native.readyForQuery);
    if (stuck && !this.dead) {
      void this.cancel(AbortSignal.timeout(DRIVER_TIMEOUT_CANCEL_MS));
      this.#givenUpFor = error;
      this.destroy(error);
    }
    queueMicrotask(then);
  }

  #die(error: Error): void {
    this.dead = true;
    this.failure ??= error;
    if (this.#onReady) queueMicrotask(this.#onReady);
    this.#onReady = undefined;
  }
}
