import { ignore } from '../../base/deadlines.js';
import type { Connection } from '../../engines/connection.js';
import type { Engine } from '../../engines/engine.js';
import type { Inspector } from '../../engines/report.js';
import type { Node } from '../node/node.js';

export interface ProbeConnection {
  readonly connection: Connection;
  readonly inspector: Inspector;
}

/** The one connection to a node that is outside its pools, and the turns that its users take. */
export class MonitorConnection {
  readonly #node: Node;
  readonly #engine: Engine;
  readonly #closed = new AbortController();
  #line: ProbeConnection | undefined;
  #lastTurn: Promise<unknown> = Promise.resolve();

  constructor(node: Node, engine: Engine) {
    this.#node = node;
    this.#engine = engine;
  }

  get current(): ProbeConnection | undefined {
    return this.#line?.connection.dead ? undefined : this.#line;
  }

  /** `work` must end within a deadline of its own. */
  inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#lastTurn.then(work);
    this.#lastTurn = result.catch(ignore);
    return result;
  }

  /** Within a turn. Replaces the current connection. */
  async connect(): Promise<ProbeConnection> {
    void this.#line?.connection.close();
    this.#line = undefined;
    this.#closed.signal.throwIfAborted();
    const connection = await this.#node.openBare(this.#closed.signal);
    this.#line = { connection, inspector: this.#engine.inspect(connection) };
    return this.#line;
  }

  async close(error: Error): Promise<void> {
    this.#closed.abort(error);
    await this.#line?.connection.close();
    await this.#lastTurn;
    await this.#line?.connection.close();
  }
}
