import type { EventEmitter } from 'node:events';
import type { Readable } from 'node:stream';
import { captureScopes } from '../../base/async-context.js';
import { hasCode, toError } from '../../base/errors.js';
import type { Command } from '../../engines/command.js';
import type { NativeClient } from '../../engines/mysql/wire.js';
import type { Work } from '../../execution/call.js';
import type { StreamingRequest } from '../stand-in/request.js';
import { untyped } from './driver-adapter.js';
import type { CapturedStatement, Send } from './formatting.js';
import { describeStatement } from './query-events.js';

/** mysql2's own query object. It never runs: it lends its events and its `stream`. */
interface QueryHandle extends EventEmitter {
  _connection: { pause(): void; resume(): void };
  stream(options?: object): Readable;
}

const REFRESH_STATUS: Command = { sql: 'DO 0', values: undefined };

/** A query without a callback, whose rows come as events or as a stream. */
export class EventedQuery implements StreamingRequest {
  readonly handle: QueryHandle;
  readonly work: Work;
  readonly #cancelRead: (reason: Error) => void;
  readonly #inScopes = captureScopes();
  /** Set only while the query runs, as the connection is somebody else's after it. */
  #native: NativeClient | undefined;
  #streamed = false;
  #demand: 'unknown' | 'paused' | 'reading' = 'unknown';
  /** Its remaining rows are dropped. */
  #muted = false;
  #abandonedFor: Error | undefined;
  /** A write's result waits until the write has been recorded, so that a read in its listener sees it. */
  #header: unknown[] | undefined;

  /** `cancelRead` stops it on the server, unless it is a write. */
  constructor(statement: CapturedStatement, given: EventEmitter | undefined, cancelRead: (reason: Error) => void) {
    const { sql, values } = statement.command;
    this.#cancelRead = cancelRead;
    this.work = statement.through(this.#send);
    const handle = (given ?? untyped.createQuery(sql, values, undefined, {})) as QueryHandle;
    describeStatement(handle, statement);
    const { stream } = handle;
    handle._connection = this;
    handle.stream = (options): Readable => {
      this.#streamed = true;
      return stream.call(handle, options);
    };
    this.handle = handle;
  }

  readonly #send: Send = (connection, { sql, values, options, binary }, done) => {
    const native = connection.native as NativeClient;
    let failure: Error | undefined;
    const finish = (): void => {
      if (!this.#native) return;
      this.#native = undefined;
      native.off('error', onError);
      if (!connection.dead) native.resume();
      // An error does not say whether the transaction has survived it.
      if (failure && !connection.dead) connection.send(REFRESH_STATUS, () => done(failure));
      else done(failure);
    };
    const onError = (error: Error): void => {
      failure ??= error;
      queueMicrotask(finish);
    };
    this.#native = native;
    // A query without a callback never hears that its connection died.
    native.on('error', onError);
    try {
      const start = (binary ? native.execute : native.query) as NativeClient['query'];
      const query = start.call(native, { ...options, sql }, values);
      let hasRows = false;
      query.on('fields', (fields) => {
        hasRows = fields !== undefined;
        this.#relayHeader();
        this.#relay('fields', fields);
      });
      query.on('result', (row, index) => {
        if (hasRows) this.#relay('result', row, index);
        else this.#header = [row, index];
      });
      query.on('error', onError).on('end', () => queueMicrotask(finish));
      if (this.#demand === 'paused') this.pause();
    } catch (error) {
      onError(toError(error));
    }
  };

  /** Emits the answer of a statement that returns no rows, and was sent like one with a callback. */
  replay([result]: [unknown, unknown]): void {
    for (const header of Array.isArray(result) ? result : [result]) {
      this.#relay('fields', undefined);
      this.#relay('result', header);
    }
  }

  conclude(error: Error | undefined): void {
    if (this.#abandonedFor) return;
    if (!hasCode(error, 'OUTCOME_UNKNOWN')) this.#relayHeader();
    // A stream that was destroyed has taken its listener away, and later statements report a fatal error too.
    const mayGoUnheard = this.#streamed || (error as { fatal?: boolean } | undefined)?.fatal;
    if (error && (!mayGoUnheard || this.handle.listenerCount('error') > 0)) this.handle.emit('error', error);
    this.handle.emit('end');
  }

  pause(): void {
    this.#demand = 'paused';
    if (!this.#muted) this.#native?.pause();
  }

  resume(): void {
    this.#demand = 'reading';
    if (this.#abandonedFor) process.nextTick(() => this.#tellAbandoned());
    else this.#native?.resume();
  }

  /** As with the driver, other statements wait until the rows have been read. */
  hurry(): void {}

  stop(): void {
    this.#muted = true;
    this.#native?.resume();
  }

  /** Only a reader that goes on hears of it: an error on a stream that was simply left would end the process. */
  abandon(reason: Error): void {
    if (!this.#streamed && this.#demand !== 'paused') return;
    this.#abandonedFor = reason;
    this.stop();
    this.#cancelRead(reason);
    if (this.#demand === 'reading') process.nextTick(() => this.#tellAbandoned());
  }

  #tellAbandoned(): void {
    if (this.handle.listenerCount('error') > 0) this.handle.emit('error', this.#abandonedFor);
  }

  #relayHeader(): void {
    const header = this.#header;
    this.#header = undefined;
    if (header) this.#relay('result', ...header);
  }

  #relay(event: string, ...args: unknown[]): void {
    if (!this.#muted) this.#inScopes(() => this.handle.emit(event, ...args));
  }
}
