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
  #beforeSimpleQuery = false;

  constructor(driver: Driver, wire: Wire) {
    this.#driver = driver;
    this.#wire = wire;
    this.#withoutSync = Object.assign(Object.create(wire), { sync(): void {} });
    const { emit, query } = wire;
    wire.emit = (event: string, message: unknown, ...rest: unknown[]): boolean =>
      (this.#unanswered.length > 0 && this.#take(event, message)) || emit.call(wire, event, message, ...rest);
    wire.query = (text): void => {
      this.#beforeSimpleQuery = this.#unanswered.length > 0;
      query.call(wire, text);
    };
  }

  /** Returns the error, if a value cannot be serialised; the statement is then not run. */
  write(command: Command, onAnswer?: (answer: unknown) => void): Error | undefined {
    let unsendable: Error | undefined;
    const query = createQuery(this.#driver, command, (error, answer) => {
      if (error) unsendable = error;
      else onAnswer?.(answer);
    }) as unknown as DrivenQuery;
    this.failed = this.#beforeSimpleQuery = false;
    query.prepare(this.#withoutSync);
    if (!unsendable) this.#unanswered.push(query);
    return unsendable;
  }

  /** Whether the message was the prelude's. */
  #take(event: string, message: unknown): boolean {
    const query = this.#unanswered[0] as DrivenQuery;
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
        this.skippedSimpleQuery = this.#beforeSimpleQuery;
        // A simple query brings no Sync. One sent with it would be answered a second time when all goes well.
        if (this.#beforeSimpleQuery) this.#wire.sync();
        return false;
      default:
        return false;
    }
  }
}

/** One statement with a list of values, and none of the options with which pg may refuse it unsent or page it. */
export function fitsPrelude({ sql, values, options }: Command): boolean {
  return canFollowPrelude({ sql, values, options }) && !/;\s*\S/.test(sql);
}

export function canFollowPrelude({ values, options }: Command): boolean {
  return (!values || Array.isArray(values)) && !options?.name && !options?.rows;
}
