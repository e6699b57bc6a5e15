import { nowMs } from '../../base/clock.js';
import { ignore } from '../../base/deadlines.js';
import type { Connection } from '../../engines/connection.js';
import type { Engine } from '../../engines/engine.js';
import type { Inspector, Report } from '../../engines/report.js';

export interface Answer {
  readonly report: Report;
  readonly askedAtMs: number;
  readonly latencyMs: number;
}

/** A connection that the monitor asks its questions on, one at a time. */
export class ProbeConnection {
  readonly connection: Connection;
  readonly inspector: Inspector;
  #questions = 0;
  #lastTurn: Promise<unknown> = Promise.resolve();

  constructor(connection: Connection, engine: Engine) {
    this.connection = connection;
    this.inspector = engine.inspect(connection);
  }

  /** A question is unanswered. */
  get busy(): boolean {
    return this.#questions > 0;
  }

  inTurn<T>(question: () => Promise<T>): Promise<T> {
    this.#questions++;
    const answer = this.#lastTurn.then(question).finally(() => this.#questions--);
    this.#lastTurn = answer.catch(ignore);
    return answer;
  }

  probe(): Promise<Answer> {
    return this.inTurn(async () => {
      const askedAtMs = nowMs();
      const report = await this.inspector.probe();
      return { report, askedAtMs, latencyMs: nowMs() - askedAtMs };
    });
  }

  /** A goodbye would wait behind an unanswered question, so then the socket is dropped. */
  async close(): Promise<void> {
    if (this.busy) this.connection.destroy(new Error('The probe has given up this connection'));
    await this.connection.close();
  }
}
