import { nowMs } from '../../base/clock.js';
import { ignore, withDeadline } from '../../base/deadlines.js';
import { describeError } from '../../base/errors.js';
import type { RedisSettings } from '../../config/settings.js';
import { ANSWER_TIMEOUT_MS, RETRY_INTERVAL_MS } from '../time-limits.js';
import { BorrowedClient } from './borrowed-client.js';
import { type Client, type ClientSource, runScript, type Script } from './client.js';
import { OwnClient } from './own-client.js';

export interface LinkListener {
  onDown(error: Error): void;
  /** Only after `onDown`. */
  onUp(): void;
}

/**
 * The way to Redis. One failure takes it down, and from then on calls fail at once until a heartbeat is answered.
 * Nothing is handed to a client that is not ready, so nothing gathers in its offline queue.
 */
export class RedisLink {
  /** When it last came up after having been down. */
  recoveredAtMs: number = Number.NEGATIVE_INFINITY;
  readonly #source: ClientSource;
  readonly #listener: LinkListener;
  #state: 'new' | 'up' | 'down' | 'closed' = 'new';
  #client: Client | undefined;
  #failedAtMs = Number.NEGATIVE_INFINITY;
  /** Set while the client holds commands that are overdue. */
  #silentSinceMs: number | undefined;
  #dropping: Promise<unknown> = Promise.resolve();

  constructor({ client, url }: RedisSettings, listener: LinkListener) {
    this.#source = url ? new OwnClient(url) : new BorrowedClient(client as Client);
    this.#listener = listener;
  }

  get up(): boolean {
    return this.#state === 'up';
  }

  /** Ends within `ANSWER_TIMEOUT_MS`. */
  async run(script: Script, keysAndArgs: readonly string[]): Promise<string[]> {
    if (!this.up) throw new Error('Redis is down');
    try {
      return await this.#send(script, keysAndArgs);
    } catch (error) {
      if (this.up) this.#fail(error);
      throw error;
    }
  }

  /** The one call that is tried while the link is down; never two at once. Undefined if it was not answered. */
  async heartbeat(script: Script, keysAndArgs: () => readonly string[]): Promise<string[] | undefined> {
    if (!this.#mayTry()) return undefined;
    const failedAtMs = this.#failedAtMs;
    try {
      if (!this.up) this.#client = await this.#source.open();
      const reply = await this.#send(script, keysAndArgs());
      if (this.#state === 'closed' || failedAtMs !== this.#failedAtMs) return undefined;
      this.#recover();
      return reply;
    } catch (error) {
      this.#fail(error);
      return undefined;
    }
  }

  /** Gives up the connection until the next heartbeat. It is no outage. */
  rest(): Promise<unknown> {
    if (this.up) this.#state = 'new';
    this.#dropping = this.#source.drop();
    return this.#dropping;
  }

  async close(): Promise<void> {
    this.#state = 'closed';
    await Promise.all([this.#dropping, this.#source.drop()]);
  }

  /** Commands cannot be taken back from a silent client, so the pauses between them double. */
  #mayTry(): boolean {
    const silentMs = this.#silentSinceMs === undefined ? 0 : this.#failedAtMs - this.#silentSinceMs;
    return this.#state !== 'closed' && nowMs() >= this.#failedAtMs + Math.max(RETRY_INTERVAL_MS, silentMs);
  }

  #send(script: Script, keysAndArgs: readonly string[]): Promise<string[]> {
    const client = this.#client as Client;
    if (this.#state === 'closed' || client.status !== 'ready') {
      throw new Error(`the client is not connected (its status is "${client.status}")`);
    }
    const answer = runScript(client, script, keysAndArgs);
    return withDeadline(answer, ANSWER_TIMEOUT_MS, () => {
      this.#silentSinceMs ??= nowMs();
      void answer.catch(ignore).then(() => {
        this.#silentSinceMs = undefined;
      });
      throw new Error(`no answer within ${ANSWER_TIMEOUT_MS} ms`);
    });
  }

  #recover(): void {
    const wasDown = this.#state === 'down';
    this.#state = 'up';
    this.#silentSinceMs = undefined;
    if (!wasDown) return;
    this.recoveredAtMs = nowMs();
    this.#listener.onUp();
  }

  #fail(cause: unknown): void {
    if (this.#state === 'closed') return;
    const wasDown = this.#state === 'down';
    this.#state = 'down';
    this.#failedAtMs = nowMs();
    this.#dropping = this.#source.drop();
    // The client's error holds the failed command, and Redis may quote it. That command can be the login.
    const reason = describeError(cause).replace(/,? with args beginning with.*/s, '');
    if (!wasDown) this.#listener.onDown(new Error(`Redis cannot be used: ${reason}`));
  }
}
