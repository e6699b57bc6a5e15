import type { EventEmitter } from 'node:events';
import { Readable } from 'node:stream';
import { captureScopes } from '../../base/async-context.js';
import { ignore } from '../../base/deadlines.js';
import { toError } from '../../base/errors.js';
import type { Connection } from '../../engines/connection.js';
import type { NativeClient, Wire } from '../../engines/postgres/wire.js';
import type { Work } from '../../execution/call.js';
import type { StreamingRequest } from '../stand-in/request.js';
import { PG_ADAPTER, pg } from './driver-adapter.js';
import { captureValues } from './values.js';

const MESSAGE_HANDLERS = [
  'handleRowDescription',
  'handleDataRow',
  'handlePortalSuspended',
  'handleEmptyQuery',
  'handleCommandComplete',
  'handleCopyInResponse',
  'handleCopyData',
] as const;

/** The classifier takes what it does not understand for a write. */
const UNKNOWN_TEXT = 'custom query';
const OPEN_CURSOR_STATES = ['initialized', 'submitted', 'idle', 'busy'];

interface PgCursor {
  readonly text?: unknown;
  values?: unknown;
  readonly state?: string;
  close?(...args: unknown[]): unknown;
}

/** A query object that speaks the protocol itself: `pg.Query`, pg-cursor, pg-query-stream, pg-copy-streams. */
export type Submittable = PgCursor &
  Record<(typeof MESSAGE_HANDLERS)[number], (...args: unknown[]) => void> & {
    readonly cursor?: PgCursor;
    readonly name?: string;
    readonly _result?: { _types?: unknown };
    callback?: unknown;
    submit(wire: Wire): Error | null | undefined;
    handleError(error: Error, wire: Wire | undefined): void;
    handleReadyForQuery(wire: Wire | undefined): void;
  };

/** Relays between a submittable and the real client that it gets later, in the scopes of its caller. */
export class Submission implements StreamingRequest {
  /** As they were at the call. */
  readonly values: unknown;
  readonly #query: Submittable;
  readonly #messages: EventEmitter;
  readonly #cancelRead: (reason: Error) => void;
  readonly #cursor: PgCursor;
  readonly #inScopes = captureScopes();
  #wire: Wire | undefined;
  /** Set only while it runs, as the connection is somebody else's after it. */
  #connection: Connection | undefined;
  /** The submittable has had its error, and hears nothing more. */
  #failed = false;
  #onStarted: () => void = ignore;

  /** `messages` is the virtual client's `connection`. `cancelRead` stops it on the server, unless it is a write. */
  constructor(query: Submittable, messages: EventEmitter, cancelRead: (reason: Error) => void) {
    this.#query = query;
    this.#messages = messages;
    this.#cancelRead = cancelRead;
    this.#cursor = query.cursor ?? query;
    this.values = captureOrKeep(this.#cursor.values);
    const { close } = this.#cursor;
    if (!close || this.#cursor.state === undefined) return;
    // pg-cursor ignores a close that comes before it is submitted, and would then stay open for ever.
    const started = new Promise<void>((resolve) => {
      this.#onStarted = (): void => {
        this.#cursor.close = close;
        resolve();
      };
    });
    this.#cursor.close = (...args) => started.then(() => close.apply(this.#cursor, args));
  }

  get sql(): string {
    return typeof this.#cursor.text === 'string' ? this.#cursor.text : UNKNOWN_TEXT;
  }

  readonly work: Work = (connection, done) => {
    if (this.#failed) return done(undefined);
    const native = connection.native as NativeClient;
    const wire = native.connection;
    const query = this.#query;
    let failure: Error | undefined;
    let finished = false;
    // Slonik takes a stream's fields from there.
    const describe = (message: unknown): unknown => this.#messages.emit('rowDescription', message);
    const finish = (): void => {
      if (finished) return;
      finished = true;
      this.#connection = undefined;
      wire.off('readyForQuery', finish).off('end', finish).off('rowDescription', describe);
      done(failure ?? connection.failure);
    };
    let refusal: Error | null | undefined;
    const relay: Record<string, unknown> = {
      name: query.name,
      text: query.text,
      _result: query._result,
      submit: (): unknown => {
        refusal = this.#submit(wire);
        return refusal;
      },
      handleReadyForQuery: ignore,
      handleError: (error: Error): void => {
        failure ??= error;
        this.#fail(error);
        if (error instanceof pg.DatabaseError) return;
        // After an error of the driver's own, such as its timeout, the server may still be at work.
        if (error !== refusal) connection.destroy(error);
        finish();
      },
    };
    for (const name of MESSAGE_HANDLERS)
      relay[name] = (...args: unknown[]) => this.#failed || this.#inScopes(() => query[name](...args));
    this.#connection = connection;
    wire.on('readyForQuery', finish).on('end', finish).on('rowDescription', describe);
    try {
      native.query(relay as never);
    } catch (error) {
      connection.destroy(toError(error));
      finish();
    }
  };

  /** The submittable hears of its end only now, when a write has been recorded for the reads that follow. */
  conclude(error: Error | undefined): void {
    if (error) this.#fail(error);
    else if (!this.#failed) this.#query.handleReadyForQuery(this.#wire);
  }

  /** As with the driver, other statements wait until the cursor is closed. */
  hurry(): void {}

  stop(): void {
    this.#closeCursor(PG_ADAPTER.cancelledError());
  }

  abandon(reason: Error): void {
    const { state } = this.#cursor;
    const query: object = this.#query;
    this.#closeCursor(reason);
    // The server would read the Sync only when it has found the rows that were asked for.
    if (state === 'busy' || state === 'submitted') this.#cancelRead(reason);
    if (state !== undefined || !(query instanceof Readable)) return;
    // A COPY TO has taken the socket over, and never hands it back once its stream is destroyed.
    const drop = (): void => {
      if (query.readableEnded) return;
      this.#failed = true;
      this.#connection?.destroy(reason);
    };
    if (query.destroyed) drop();
    else query.once('close', drop);
  }

  /** An error makes a cursor send the Sync that frees its connection. */
  #closeCursor(reason: Error): void {
    if (OPEN_CURSOR_STATES.includes(this.#cursor.state ?? '')) this.#fail(reason);
  }

  #submit(wire: Wire): Error | null | undefined {
    this.#wire = wire;
    this.#onStarted();
    const cursor = this.#cursor;
    const { values } = cursor;
    if (values) cursor.values = this.values;
    try {
      return this.#inScopes(() => this.#query.submit(wire));
    } finally {
      if (values) cursor.values = values;
    }
  }

  #fail(error: Error): void {
    if (this.#failed) return;
    this.#failed = true;
    this.#onStarted();
    this.#inScopes(() => this.#query.handleError(error, this.#wire));
  }
}

/** A value that cannot be sent fails again when it is, and reaches the submittable as pg reports it. */
function captureOrKeep(values: unknown): unknown {
  try {
    return captureValues(values);
  } catch {
    return values;
  }
}
