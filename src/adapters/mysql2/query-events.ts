import { EventEmitter } from 'node:events';
import type { CapturedStatement } from './formatting.js';

/** What `query` returns when it has a callback, and that callback's `this`. Few read `sql`, so it is made on demand. */
export class QueryEvents extends EventEmitter {
  readonly #statement: CapturedStatement;

  constructor(statement: CapturedStatement) {
    super();
    this.#statement = statement;
  }

  get sql(): string {
    return this.#statement.text;
  }

  get values(): unknown {
    return this.#statement.command.values;
  }
}

/** Gives mysql2's own query object the `sql` that it would have after being sent. */
export function describeStatement(handle: EventEmitter, statement: CapturedStatement): void {
  Object.defineProperty(handle, 'sql', { get: () => statement.text, enumerable: true, configurable: true });
}
