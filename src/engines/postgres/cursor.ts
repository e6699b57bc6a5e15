import type { QueryConfig } from 'pg';
import type { Command } from '../command.js';
import type { RowCursor } from '../connection.js';
import { BATCH_ROWS, RowBuffer } from '../row-buffer.js';
import { sqlState } from './errors.js';
import type { Driver } from './load-driver.js';
import type { NativeClient } from './wire.js';

/** Pages through a portal: the server sends a batch only when it is asked to. */
export class PostgresCursor implements RowCursor {
  readonly stopsAtOnce = true;
  readonly #client: NativeClient;
  readonly #rows = new RowBuffer();
  #suspended = false;
  #synced = false;
  #closing = false;

  /** `whenReady` calls back once the connection has recovered from an error, or is dead. */
  constructor(
    driver: Driver,
    client: NativeClient,
    command: Command,
    whenReady: (error: Error, then: () => void) => void,
  ) {
    this.#client = client;
    const config = { ...command.options, text: command.sql, values: command.values, rows: BATCH_ROWS };
    const query = new driver.Query(config as QueryConfig);
    // A tracer copies a query without a name into a plain config, which has none of the handlers below.
    (query as { name?: string }).name ??= '';
    query.on('row', (row) => this.#closing || this.#rows.add(row));
    query.on('end', () => this.#rows.end());
    query.on('error', (error) => {
      // In a paged query pg leaves the Sync after an error to its caller.
      if (sqlState(error) !== undefined) this.#sync();
      whenReady(error, () => this.#rows.end(error));
    });
    Object.assign(query, {
      handlePortalSuspended: (): void => {
        this.#suspended = true;
        // A short batch means that a type parser threw; pg reports that once the portal is closed.
        if (this.#closing || this.#rows.size < BATCH_ROWS) this.#closePortal();
        else this.#rows.offer();
      },
      handleCommandComplete: (): void => this.#sync(),
      handleEmptyQuery: (): void => this.#sync(),
    });
    client.query(query);
  }

  read(): Promise<unknown[]> {
    if (this.#suspended && this.#rows.size === 0 && !this.#rows.ended) {
      this.#suspended = false;
      this.#client.connection.execute({ portal: '', rows: BATCH_ROWS });
      this.#client.connection.flush();
    }
    return this.#rows.take();
  }

  close(): Promise<void> {
    this.#closing = true;
    if (this.#suspended && !this.#rows.ended) this.#closePortal();
    return this.#rows.finished;
  }

  #closePortal(): void {
    this.#suspended = false;
    this.#client.connection.close({ type: 'P', name: '' });
    this.#sync();
  }

  #sync(): void {
    if (!this.#synced) this.#client.connection.sync();
    this.#synced = true;
  }
}
