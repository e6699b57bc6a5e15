import { ignore } from '../../base/deadlines.js';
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
  readonly #driver: Driver;
  readonly #wire: Wire;
  readonly #withoutSync: Wire;
  readonly #unanswered: DrivenQuery[] = [];

  constructor(driver: Driver, wire: Wire) {
    this.#driver = driver;
    this.#wire = wire;
    this.#withoutSync = Object.assign(Object.create(wire), { sync(): void {} });
    const { emit, query } = wire;
    wire.emit = (event: string, message: unknown, ...rest: unknown[]): boolean =>
      this.#take(event, message) || emit.call(wire, event, message, ...rest);
    wire.query = (text): void => {
      if (!this.waiting) {
        query.call(wire, text);
        return;
      }
      // Behind a prelude, PostgreSQL 18 answers a simple query and never commits it. So it goes as an extended one.
      wire.parse({ text });
      wire.bind({});
      wire.describe({ type: 'P', name: '' });
      wire.execute({ portal: '', rows: 0 });
      wire.sync();
    };
  }

  /** Something has been written whose answer is still to come. */
  get waiting(): boolean {
    return this.#unanswered.length > 0;
  }

  /** For a statement that was put in front of the text of a simple query. */
  dropNextAnswer(): void {
    this.#unanswered.push(createQuery(this.#driver, { sql: '', values: undefined }, ignore) as unknown as DrivenQuery);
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
    if (!query) return false;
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
        return false;
      default:
        return false;
    }
  }
}

/** One statement, with none of the options with which pg may refuse it unsent or page it. A COPY would eat the Sync. */
export function fitsFlight({ sql, values, options }: Command): boolean {
  if (options?.name || options?.rows || (values && !Array.isArray(values))) return false;
  return (Array.isArray(values) && values.length > 0) || !/;\s*\S|\bstdin\b/i.test(sql);
}
