import type { Lease } from './lease.js';

/** What generic-pool holds. It cannot drop an idle resource or report a failed one, so a slot may be empty. */
export interface Slot<C> {
  connection: C | undefined;
  readonly epoch: number;
  readonly expiresAtMs: number;
  /** Set by the sweep, which keeps the clock off the path of a query. */
  expired: boolean;
  /** Undefined while it is leased. */
  idleSinceMs: number | undefined;
}

export class SlotLease<C> implements Lease<C> {
  readonly connection: C;
  #slot: Slot<C> | undefined;
  readonly #isUsable: (slot: Slot<C>) => boolean;
  readonly #takeBack: (slot: Slot<C>, reusable: boolean) => void;

  constructor(slot: Slot<C>, isUsable: (slot: Slot<C>) => boolean, takeBack: (slot: Slot<C>, reuse: boolean) => void) {
    this.connection = slot.connection as C;
    this.#slot = slot;
    this.#isUsable = isUsable;
    this.#takeBack = takeBack;
  }

  get retired(): boolean {
    return !this.#slot || !this.#isUsable(this.#slot);
  }

  release(): void {
    this.#end(true);
  }

  discard(): void {
    this.#end(false);
  }

  #end(reusable: boolean): void {
    const slot = this.#slot;
    this.#slot = undefined;
    if (slot) this.#takeBack(slot, reusable);
  }
}
