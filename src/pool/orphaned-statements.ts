import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { outsideScopes } from '../base/async-context.js';
import { nowMs } from '../base/clock.js';
import type { Connection } from '../engines/connection.js';
import {
  CANCEL_TIMEOUT_MS,
  CLOSING_CANCEL_MS,
  MAX_CANCEL_PAUSE_MS,
  MAX_ORPHAN_AGE_MS,
  MIN_CANCEL_PAUSE_MS,
} from './time-limits.js';

const MAX_ORPHANS = 1000;

/**
 * Statements whose connection is gone while their server may go on running them: it notices a closed socket only when
 * it has rows to send. They are cancelled as soon as the server can be reached, which one of them at a time finds out.
 */
export class OrphanedStatements {
  readonly #orphanedAtMs = new Map<Connection, number>();
  readonly #closed = new AbortController();
  #running = false;

  add(connection: Connection): void {
    if (this.#closed.signal.aborted || this.#orphanedAtMs.size >= MAX_ORPHANS) return;
    this.#orphanedAtMs.set(connection, nowMs());
    if (!this.#running) void outsideScopes(() => this.#cancelAll());
  }

  /** Makes one last try. */
  async close(): Promise<void> {
    this.#closed.abort();
    if (this.#orphanedAtMs.size === 0) return;
    await this.#cancel([...this.#orphanedAtMs.keys()], AbortSignal.timeout(CLOSING_CANCEL_MS));
  }

  async #cancelAll(): Promise<void> {
    this.#running = true;
    const orphans = this.#orphanedAtMs;
    const { signal } = this.#closed;
    const limit = (): AbortSignal => AbortSignal.any([signal, AbortSignal.timeout(CANCEL_TIMEOUT_MS)]);
    for (let pauseMs = MIN_CANCEL_PAUSE_MS; orphans.size > 0; pauseMs = Math.min(2 * pauseMs, MAX_CANCEL_PAUSE_MS)) {
      // The statement itself may have been held up on its way, and must arrive first.
      await sleep(pauseMs, undefined, { ref: false });
      if (signal.aborted) return;
      const [first, ...others] = [...orphans.keys()] as [Connection, ...Connection[]];
      await this.#cancel([first], limit());
      const orphanedAtMs = orphans.get(first);
      if (orphanedAtMs === undefined) await this.#cancel(others, limit());
      // Behind one address the others may be on a server that can be reached.
      else if (orphans.delete(first) && nowMs() - orphanedAtMs < MAX_ORPHAN_AGE_MS) orphans.set(first, orphanedAtMs);
    }
    this.#running = false;
  }

  async #cancel(connections: readonly Connection[], signal: AbortSignal): Promise<void> {
    setMaxListeners(0, signal);
    const cancel = async (connection: Connection): Promise<void> => {
      if (await connection.cancel(signal)) this.#orphanedAtMs.delete(connection);
    };
    await Promise.all(connections.map(cancel));
  }
}
