import { toError } from '../../base/errors.js';
import type { Command } from '../command.js';
import type { RowCursor } from '../connection.js';
import { BATCH_ROWS, RowBuffer } from '../row-buffer.js';
import type { NativeClient } from './wire.js';

/** The server sends all rows unasked, so back-pressure is a paused socket. */
export class MySqlCursor implements RowCursor {
  readonly stopsAtOnce = false;
  readonly #client: NativeClient;
  readonly #rows = new RowBuffer();
  #closing = false;

  /** `whenReady` calls back once the connection has recovered from an error, or is dead. */
  constructor(client: NativeClient, command: Command, whenReady: (error: Error, then: () => void) => void) {
    this.#client = client;
    let failed = false;
    const fail = (error: Error): void => {
      failed = true;
      whenReady(error, () => this.#rows.end(error));
    };
    // A query without a callback never hears that its connection died.
    client.once('error', fail);
    void this.#rows.finished.then(() => client.off('error', fail));
    try {
      const query = client.query({ ...command.options, sql: command.sql }, command.values);
      let hasColumns = false;
      query.on('fields', (fields) => {
        hasColumns = fields !== undefined;
      });
      query.on('result', (row) => hasColumns && this.#add(row));
      query.on('error', fail);
      query.on('end', () => failed || this.#rows.end());
    } catch (error) {
      fail(toError(error));
    }
  }

  read(): Promise<unknown[]> {
    if (this.#rows.size === 0) this.#client.resume();
    return this.#rows.take();
  }

  close(): Promise<void> {
    this.#closing = true;
    this.#client.resume();
    return this.#rows.finished;
  }

  #add(row: unknown): void {
    if (this.#closing) return;
    this.#rows.add(row);
    if (this.#rows.size >= BATCH_ROWS) this.#client.pause();
    this.#rows.offer();
  }
}
