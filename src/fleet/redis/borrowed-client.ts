import { nowMs } from '../../base/clock.js';
import { Condition } from '../../base/condition.js';
import { ignore } from '../../base/deadlines.js';
import { type Client, type ClientSource, CONNECT_TIMEOUT_MS } from './client.js';

const POLL_MS = 5;

/** The user's client. It reconnects by its own rules, and is watched without listeners. */
export class BorrowedClient implements ClientSource {
  readonly #client: Client;
  readonly #dropped = new Condition();
  #waitUntilMs: number | undefined;

  constructor(client: Client) {
    this.#client = client;
  }

  /** Only its first connection is waited for. */
  async open(): Promise<Client> {
    const client = this.#client;
    // A lazy client connects at its first command, but that command would have to pass through its offline queue.
    if (client.status === 'wait') client.connect().catch(ignore);
    this.#waitUntilMs ??= nowMs() + CONNECT_TIMEOUT_MS;
    while (client.status.startsWith('connect') && nowMs() < this.#waitUntilMs) await this.#dropped.next(POLL_MS);
    return client;
  }

  async drop(): Promise<void> {
    this.#waitUntilMs = 0;
    this.#dropped.notify();
  }
}
