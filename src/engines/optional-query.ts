import { describeError } from '../base/errors.js';
import type { Connection, TextRow } from './connection.js';

/** A refused question is put again this seldom, so that a later GRANT is noticed and the server's log stays quiet. */
const SKIPS_AFTER_REFUSAL = 120;

/** Something that a server may not know, or may not tell this login. */
export class OptionalQuery {
  /** The server's reason for the last refusal. */
  problem: string | undefined;
  readonly #connection: Connection;
  #skips = 0;
  #answeredLastTime = false;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  /** Undefined if it is refused; rejects only if the connection fails. */
  async ask(sql: string): Promise<TextRow[] | undefined> {
    if (this.#skips-- > 0) return undefined;
    try {
      const rows = await this.#connection.ask(sql);
      this.problem = undefined;
      this.#answeredLastTime = true;
      return rows;
    } catch (error) {
      if (this.#connection.dead) throw error;
      // It may merely have been cancelled.
      if (this.#answeredLastTime) {
        this.#answeredLastTime = false;
        return this.ask(sql);
      }
      this.problem = describeError(error);
      this.#skips = SKIPS_AFTER_REFUSAL;
      return undefined;
    }
  }
}
