import type { Socket } from 'node:net';
import type { QueryResult } from 'pg';
import { ignore, withDeadline } from '../../base/deadlines.js';
import { toError } from '../../base/errors.js';
import { untraced } from '../../base/tracing.js';
import type { Command, Done } from '../command.js';
import {
  type Connection,
  type GuardedDone,
  mayLiftReadOnly,
  type RowCursor,
  type Step,
  type TextRow,
} from '../connection.js';
import type { Endpoint } from '../endpoint.js';
import type { FailureKind } from '../failure-kind.js';
import { sendInTurn } from '../send-in-turn.js';
import { SettingList } from '../setting-list.js';
import { closeSocket } from '../socket.js';
import { CANCEL_REPEAT_MS, DRIVER_TIMEOUT_CANCEL_MS } from '../time-limits.js';
import { UnreplicatedCommit } from '../unreplicated-commit.js';
import { cancelStatement } from './cancel.js';
import { CommitWatch } from './commit-watch.js';
import { createQuery } from './create-query.js';
import { PostgresCursor } from './cursor.js';
import { diagnose, isDriverTimeout, sqlState } from './errors.js';
import { hasSearchPath, introduce, READ_ONLY_GUARD } from './introduction.js';
import type { Driver } from './load-driver.js';
import { keepSearchPath } from './local-search-path.js';
import { fitsFlight, Prelude } from './prelude.js';
import { PreparedStatements } from './prepared-statements.js';
import type { NativeClient } from './wire.js';

const AS_TEXT = { types: { getTypeParser: () => String } };
/** What a statement that was prepared before some DDL, or on another backend, fails with. */
const STALE_STATEMENT = /^(0A|22|26|42|08P01|XX000)/;
/** Enough to come round to the right server behind a balancer. */
const MAX_CANCELS = 5;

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
  readonly #commits: CommitWatch;
  #prelude: Prelude | undefined;
  #guarded = false;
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
    this.#commits = new CommitWatch(this, client.connection);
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

  /** A prelude guards the next query. A tracer may queue one of its own before ours, and so may a holder of `native`. */
  get guardsInOneFlight(): boolean {
    return this.native.readyForQuery && untraced(this.native.query) === this.native.query;
  }

  /** `sentSearchPath`: it was among the start-up parameters, which a pooler may still have dropped. */
  async introduce(sentSearchPath: boolean): Promise<void> {
    const { host, port, searchPath, prepare, driverOptions } = this.#endpoint;
    const { direct, serverId, guarded } = await introduce(this, this.native.processID);
    this.serverId = serverId ?? `${host}:${port}`;
    this.backendId = direct ? this.native.processID : undefined;
    this.#guarded = guarded;
    this.#address = this.socket.remoteAddress;
    this.#prepared = direct && prepare !== false ? new PreparedStatements(this.native.connection) : undefined;
    const keepsPath = searchPath === undefined || (direct && sentSearchPath) || (await hasSearchPath(this, searchPath));
    if (!keepsPath) keepSearchPath(this.native.connection, this.#needPrelude(), searchPath);
    // A pooler may give the backend away at the first answer, when it has passed on only half of the next statement.
    this.canPipeline = direct && keepsPath && !this.#isOlderDriver && !driverOptions.query_timeout;
  }

  send(command: Command, done: Done, prepare = false): void {
    const name = prepare && !command.options?.name ? this.#prepared?.nameFor(command.sql) : undefined;
    this.#commits.cancelled = false;
    this.#send(command, done, name, true);
  }

  sendAfter(before: readonly Step[], command: Command, done: GuardedDone): void {
    const steps = before.map((step) => (typeof step === 'string' ? toQuestion(step) : step));
    if (this.dead || !this.guardsInOneFlight || !steps.every(fitsFlight) || !fitsFlight(command)) {
      void sendInTurn(this, before, command, done);
      return;
    }
    const { socket } = this;
    const prelude = this.#needPrelude();
    const answers: unknown[] = [];
    const keep = (answer: unknown): void =>
      void answers.push(typeof before[answers.length] === 'string' ? (answer as QueryResult).rows : answer);
    let unsendable: Error | undefined;
    prelude.failed = false;
    socket.cork?.();
    for (const step of steps) unsendable ??= prelude.write(step, keep);
    // An empty query ends what has been written. A pooler's own error, which is fatal, says nothing of what has run.
    this.send(unsendable ? toQuestion('') : command, (error, answer) => {
      const failed = unsendable !== undefined || (prelude.failed && !this.dead);
      done(unsendable ?? error, failed ? undefined : answer, { answers, failed });
    });
    socket.uncork?.();
  }

  confirming(done: Done): Done {
    this.#commits.cancelled = false;
    return (error, answer) => this.#commits.conclude(done, error, answer);
  }

  ask(sql: string): Promise<TextRow[]> {
    return new Promise((resolve, reject) => {
      const done: Done = (error, answer) => (error ? reject(error) : resolve((answer as QueryResult).rows));
      this.#send(toQuestion(sql), done, undefined, false);
    });
  }

  /** The library's own questions make no spans and commit nothing. */
  #send(command: Command, done: Done, name: string | undefined, forCaller: boolean): void {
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
        if (forCaller) this.#commits.conclude(done, undefined, answer);
        else done(undefined, answer);
        return;
      }
      const stale = name !== undefined && !this.#bound && STALE_STATEMENT.test(sqlState(error) ?? '');
      this.#whenReady(failure ?? error, () => {
        if (name !== undefined && !this.dead) this.#prepared?.forget(command.sql);
        if (stale && !this.dead) this.#send(command, done, undefined, forCaller);
        else if (forCaller) this.#commits.conclude(done, error);
        else done(error);
      });
    };
    try {
      const query = forCaller ? this.native.query : untraced(this.native.query);
      (query as (query: unknown) => unknown).call(this.native, createQuery(this.#driver, command, onAnswer, name));
    } catch (error) {
      queueMicrotask(() => onAnswer(toError(error)));
    }
    sending = false;
    if (unsendable && this.#isOlderDriver) queueMicrotask(() => onAnswer(null));
  }

  openCursor(command: Command): RowCursor {
    return new PostgresCursor(this.#driver, this.native, command, (error, then) => this.#whenReady(error, then));
  }

  /** Off by default, because pg refuses cursors on a pipelined client. */
  setPipelined(pipelined: boolean): void {
    this.native.pipeline = pipelined;
  }

  /** Nothing says whether a cancel has found its backend, so it is repeated while the statement is seen to go on. */
  async cancel(signal: AbortSignal): Promise<boolean> {
    const wire = this.native.connection;
    const route = { stream: this.#endpoint.driverOptions.stream, address: this.#address };
    let running = !this.dead && !this.native.readyForQuery;
    let onEnd = ignore;
    const ended = new Promise<void>((resolve) => {
      onEnd = (): undefined => {
        running = false;
        resolve();
      };
    });
    wire.on('readyForQuery', onEnd).on('end', onEnd);
    this.#commits.cancelled = true;
    let delivered = await cancelStatement(this.native, route, signal);
    for (let count = 1; count < MAX_CANCELS && delivered && running; count++) {
      await withDeadline(ended, CANCEL_REPEAT_MS, ignore);
      if (running) delivered = await cancelStatement(this.native, route, signal);
    }
    wire.off('readyForQuery', onEnd).off('end', onEnd);
    return delivered;
  }

  async reset(): Promise<void> {
    const { native } = this;
    await this.ask('DISCARD ALL');
    this.#prepared?.forgetAll();
    native.connection.parsedStatements = {};
    Object.assign(native._types, { text: {}, binary: {} });
    native.removeAllListeners('notice').removeAllListeners('notification');
    if (this.backendId === undefined) await this.#restorePooledParameters();
    await this.#guard();
  }

  async afterSetting(sql: string): Promise<void> {
    this.#prepared?.forgetAll();
    if (mayLiftReadOnly(sql)) await this.#guard();
  }

  diagnose(error: Error): FailureKind {
    if (error instanceof UnreplicatedCommit) return 'unreplicated';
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

  #needPrelude(): Prelude {
    this.#prelude ??= new Prelude(this.#driver, this.native.connection);
    return this.#prelude;
  }

  /** A pooler takes what DISCARD did to these for its client's wish. It keeps them apart for each client. */
  async #restorePooledParameters(): Promise<void> {
    const { TimeZone, application_name } = this.native.getStartupConf();
    const calls = Object.entries({ TimeZone, application_name }).flatMap(([name, value]) =>
      value === undefined ? [] : [`set_config('${name}', ${this.native.escapeLiteral(value)}, false)`],
    );
    if (calls.length > 0) await this.ask(`SELECT ${calls.join(', ')}`);
  }

  async #guard(): Promise<void> {
    if (this.#guarded) await this.ask(`SELECT ${READ_ONLY_GUARD}`);
  }

  /** pg reports an error before the server has said whether the connection, and its transaction, live on. */
  #whenReady(error: Error, then: () => void): void {
    if (this.dead) queueMicrotask(then);
    else if (sqlState(error) !== undefined) this.#onReady = then;
    else if (isDriverTimeout(error) && !this.readOnly) {
      // Only the server's answer to the cancel shows whether it was a commit that waited.
      const cancelled = this.cancel(AbortSignal.timeout(DRIVER_TIMEOUT_CANCEL_MS));
      void cancelled.then(() => this.#giveUp(error, then));
    } else if (isDriverTimeout(error) || (this.#isOlderDriver && !this.native.readyForQuery)) {
      // An older pg never frees the connection after a value that it could not serialise.
      void this.cancel(AbortSignal.timeout(DRIVER_TIMEOUT_CANCEL_MS));
      this.#giveUp(error, then);
    } else queueMicrotask(then);
  }

  #giveUp(error: Error, then: () => void): void {
    if (!this.dead) this.#givenUpFor = error;
    this.destroy(error);
    queueMicrotask(then);
  }

  #die(error: Error): void {
    this.dead = true;
    this.failure ??= error;
    if (this.#onReady) queueMicrotask(this.#onReady);
    this.#onReady = undefined;
  }
}

function toQuestion(sql: string): Command {
  return { sql, values: undefined, options: AS_TEXT };
}
