import { ignore, withDeadline } from '../../base/deadlines.js';
import type { StandIn } from './stand-in.js';
import type { VirtualClient } from './virtual-client.js';

const MAX_IDLE_CLIENTS = 1000;

/**
 * Hands out virtual clients. They cost no connection, so nobody waits here: the limits are those of the nodes' pools.
 * They are used again because ORMs know a client by its identity, and set it up only once.
 */
export class ClientPool<Client extends { readonly virtual: VirtualClient }> {
  /** The clients that have statements or a connection. */
  readonly active: Set<VirtualClient> = new Set();
  leasedCount = 0;
  readonly #standIn: StandIn;
  readonly #resetOnRelease: boolean;
  readonly #idle: Client[] = [];
  #onAllBack: (() => void) | undefined;

  constructor(standIn: StandIn) {
    this.#standIn = standIn;
    this.#resetOnRelease = standIn.options.resetOnRelease !== false;
  }

  get idleCount(): number {
    return this.#idle.length;
  }

  /** The client that was released last. If there is none, the caller makes one; either way it must be given back. */
  take(): Client | undefined {
    this.leasedCount++;
    for (let client = this.#idle.pop(); client; client = this.#idle.pop()) {
      if (client.virtual.reusable) return client;
      void client.virtual.close();
    }
    return undefined;
  }

  /** False if the client was closed instead of kept: what it has left unfinished must not meet the next caller. */
  giveBack(client: Client): boolean {
    const { virtual } = client;
    const forgets = this.#resetOnRelease && virtual.hasCallersSettings;
    const kept = virtual.reusable && !forgets && this.#idle.length < MAX_IDLE_CLIENTS;
    if (kept) {
      virtual.forgetId();
      this.#idle.push(client);
    } else {
      if (!virtual.busy && virtual.pin?.hasState) {
        this.#standIn.core.settings.logger.warn(
          { node: virtual.pin.held.node.name },
          'a client was released with a transaction, lock or other state, which is dropped',
        );
      }
      void virtual.close();
    }
    if (--this.leasedCount === 0) this.#onAllBack?.();
    return kept;
  }

  /** Gives leased clients `graceMs` to come back, and then closes those that are at work. Returns the idle ones. */
  async end(graceMs: number): Promise<Client[]> {
    if (this.leasedCount > 0 && graceMs > 0) {
      const allBack = new Promise<void>((resolve) => {
        this.#onAllBack = resolve;
      });
      await withDeadline(allBack, graceMs, ignore);
    }
    const idle = this.#idle.splice(0);
    await Promise.all([...this.active, ...idle.map(({ virtual }) => virtual)].map((virtual) => virtual.close()));
    if (this.#standIn.options.closeDatabase) await this.#standIn.db.close();
    return idle;
  }
}
