import { captureScopes } from '../../base/async-context.js';
import { ignore } from '../../base/deadlines.js';
import { toError } from '../../base/errors.js';
import type { NativeClient, Wire } from '../../engines/postgres/wire.js';
import type { Work } from '../../execution/call.js';
import type { StreamingRequest } from '../stand-in/request.js';
import { PG_ADAPTER, pg } from './driver-adapter.js';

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
  readonly values?: unknown;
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
  readonly #query: Submittable;
  readonly #cursor: PgCursor;
  readonly #inScopes = captureScopes();
  #wire: Wire | undefined;
  /** The submittable has had its error, and hears nothing more. */
  #failed = false;
  #onStarted: () => void = ignore;

  constructor(query: Submittable) {
    this.#query = query;
    this.#cursor = query.cursor ?? query;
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

  get values(): unknown {
    return this.#cursor.values;
  }

  readonly work: Work = (connection, done) => {
    if (this.#failed) return done(undefined);
    const native = connection.native as NativeClient;
    const wire = native.connection;
    const query = this.#query;
    let failure: Error | undefined;
    let finished = false;
    const finish = (): void => {
      if (finished) return;
      finished = true;
      wire.off('readyForQuery', finish).off('end', finish);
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
    wire.on('readyForQuery', finish).on('end', finish);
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
    this.abandon(PG_ADAPTER.cancelledError());
  }

  /** An error makes a cursor send the Sync that frees its connection. Other submittables end by themselves. */
  abandon(reason: Error): void {
    if (OPEN_CURSOR_STATES.includes(this.#cursor.state ?? '')) this.#fail(reason);
  }

  #submit(wire: Wire): Error | null | undefined {
    this.#wire = wire;
    this.#onStarted();
    return this.#inScopes(() => this.#query.submit(wire));
  }

  #fail(error: Error): void {
    if (this.#failed) return;
    this.#failed = true;
    this.#onStarted();
    this.#inScopes(() => this.#query.handleError(error, this.#wire));
  }
}
