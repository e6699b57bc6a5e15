import type { Redis } from 'ioredis';
import { ignore, withDeadline } from '../../base/deadlines.js';
import { peerError } from '../../base/peer.js';
import { type Client, type ClientSource, CONNECT_TIMEOUT_MS } from './client.js';

/** A client made from a URL. Each lasts for one connection, as the timers of ioredis would keep a script alive. */
export class OwnClient implements ClientSource {
  readonly #Redis: typeof Redis;
  readonly #url: () => string;
  #client: Redis | undefined;

  constructor(url: () => string) {
    try {
      this.#Redis = require('ioredis').default;
    } catch (error) {
      throw peerError('ioredis', 'A Redis URL', error);
    }
    this.#url = url;
  }

  async open(): Promise<Client> {
    if (this.#client?.status === 'ready') return this.#client;
    const client = new this.#Redis(this.#url(), {
      lazyConnect: true,
      retryStrategy: null,
      enableOfflineQueue: false,
      enableReadyCheck: false,
      disconnectTimeout: 0,
    });
    this.#client = client;
    // `connect` only says that the connection closed; the event says why.
    let cause: unknown;
    client.on('error', (error: unknown) => {
      cause ??= error;
    });
    client.on('connect', () => client.stream.unref());
    const connected = client.connect().catch((error: unknown) => Promise.reject(cause ?? error));
    await withDeadline(connected, CONNECT_TIMEOUT_MS, () => {
      throw new Error(`no connection within ${CONNECT_TIMEOUT_MS} ms`);
    });
    // Version 5 calls itself ready after a refused login.
    if (cause) throw cause;
    return client;
  }

  async drop(): Promise<void> {
    const client = this.#client;
    this.#client = undefined;
    if (!client || client.status === 'end') return;
    const ended = new Promise((resolve) => client.once('end', resolve));
    client.disconnect();
    client.stream?.destroy();
    await withDeadline(ended, CONNECT_TIMEOUT_MS, ignore);
  }
}
