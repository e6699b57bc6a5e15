import type { Command } from '../command.js';
import { createQuery } from './create-query.js';
import type { Driver } from './load-driver.js';
import type { Wire } from './wire.js';

/** The members of pg's Query that its Client drives. */
interface DrivenQuery {
  prepare(wire: Wire): void;
  handleRowDescription(message: unknown): void;
  handleDataRow(message: unknown): void;
  handleCommandComplete(message: unknown, wire: Wire): void;
  handleReadyForQuery(wire: Wire): void;
}

/**
 * Statements that are written ahead of the driver's next query, without a Sync of their own. After an error the server
 * skips everything up to the next Sync, so that query runs only if they succeed, and a pooler keeps all on one backend.
 * Their answers are taken off the wire before pg's client sees them; an error is left to it, as that of its query.
 */
export class Prelude {
  /** The last error on the connection was that of a statement of the prelude. */
  failed = false;
  /** The server has skipped a simple query, for whose answer a pooler goes on waiting. */
  skippedSimpleQuery = false;
  readonly #driver: Driver;
  readonly #wire: Wire;
  readonly #withoutSync: Wire;
  readonly #unanswered: DrivenQuery[] = [];
  /**
   * Set while a simple query follows. It brings no Sync, without which PostgreSQL 18 leaves the prelude's transaction
   * open. So one is added, and the first of the two ReadyForQuery is dropped.
   */
  #addedSync: 'sent' | 'due' | undefined;

  constructor(driver: Driver, wire: Wire) {
    this.#driver = driver;
    this.#wire = wire;
    this.#withoutSync = Object.assign(Object.create(wire), { sync(): void {} });
    const { emit, query } = wire;
    wire.emit = (event: string, message: unknown, ...rest: unknown[]): boolean =>
      this.#take(event, message) || emit.call(wire, event, message, ...rest);
    wire.query = (text): void => {
      query.call(wire, text);
      if (this.#unanswered.length === 0) return;
      // The server ignores a Sync that arrives while it waits for the rows of a COPY.
      this.#addedSync = /\bcopy\b/i.test(text) ? 'due' : 'sent';
      if (this.#addedSync === 'sent') wire.sync();
    };
  }

  /** Returns the error, if a value cannot be serialised; the statement is then not run. */
  write(command: Command, onAnswer?: (answer: unknown) => void): Error | undefined {
    let unsendable: Error | undefined;
    const query = createQuery(this.#driver, command, (error, answer) => {
      if (error) unsendable = error;
      else onAnswer?.(answer);
    }) as unknown as DrivenQuery;
    this.failed = false;
    query.prepare(this.#withoutSync);
    if (!unsendable) this.#unanswered.push(query);
    return unsendable;
  }

  /** Whether the message was the prelude's. */
  #take(event: string, message: unknown): boolean {
    const query = this.#unanswered[0];
    if (!query) return event === 'readyForQuery' && this.#endSimpleQuery();
    switch (event) {
      case 'parseComplete':
      case 'bindComplete':
      case 'noData':
        return true;
      case 'rowDescription':
        query.handleRowDescription(message);
        return true;
      case 'dataRow':
        query.handleDataRow(message);
        return true;
      case 'commandComplete':
      case 'emptyQuery':
        if (event === 'commandComplete') query.handleCommandComplete(message, this.#wire);
        this.#unanswered.shift();
        query.handleReadyForQuery(this.#wire);
        return true;
      case 'errorMessage':
        this.#unanswered.length = 0;
        this.failed = true;
        this.skippedSimpleQuery = this.#endSimpleQuery();
        return false;
      default:
        return false;
    }
  }

  /** Whether there was one. */
  #endSimpleQuery(): boolean {
    const added = this.#addedSync;
    this.#addedSync = undefined;
    if (added === 'due') this.#wire.sync();
    return added !== undefined;
  }
}

/** One statement with a list of values, and none of the options with which pg may refuse it unsent or page it. */
export function fitsPrelude({ sql, values, options }: Command): boolean {
  return canFollowPrelude({ sql, values, options }) && !/;\s*\S/.test(sql);
}

export function canFollowPrelude({ values, options }: Command): boolean {
  return (!values || Array.isArray(values)) && !options?.name && !options?.rows;
}
