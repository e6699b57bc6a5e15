import { nowMs } from './clock.js';

export interface QueueEntry<T> {
  readonly item: T;
  readonly expiresAtMs: number;
  previous: QueueEntry<T> | undefined;
  next: QueueEntry<T> | undefined;
  queued: boolean;
}

/** First in, first out, with one timeout for all: so the head expires first, and one timer serves the whole queue. */
export class WaitQueue<T> {
  size = 0;
  #head: QueueEntry<T> | undefined;
  #tail: QueueEntry<T> | undefined;
  #timer: NodeJS.Timeout | undefined;
  readonly #timeoutMs: number;
  readonly #onTimeout: (item: T) => void;

  constructor(timeoutMs: number, onTimeout: (item: T) => void) {
    this.#timeoutMs = timeoutMs;
    this.#onTimeout = onTimeout;
  }

  push(item: T): QueueEntry<T> {
    const expiresAtMs = nowMs() + this.#timeoutMs;
    const ticket: QueueEntry<T> = { item, expiresAtMs, previous: this.#tail, next: undefined, queued: true };
    if (this.#tail) this.#tail.next = ticket;
    else this.#head = ticket;
    this.#tail = ticket;
    this.size++;
    this.#arm();
    return ticket;
  }

  /** Does nothing to a ticket that has left the queue. */
  remove(ticket: QueueEntry<T>): void {
    if (!ticket.queued) return;
    if (ticket.previous) ticket.previous.next = ticket.next;
    else this.#head = ticket.next;
    if (ticket.next) ticket.next.previous = ticket.previous;
    else this.#tail = ticket.previous;
    ticket.previous = ticket.next = undefined;
    ticket.queued = false;
    this.size--;
  }

  shift(): T | undefined {
    const head = this.#head;
    if (!head) return undefined;
    this.remove(head);
    return head.item;
  }

  /** Empties the queue and stops its timer. */
  drain(): T[] {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const items: T[] = [];
    while (this.#head) items.push(this.shift() as T);
    return items;
  }

  #arm(): void {
    if (this.#timer || !this.#head) return;
    this.#timer = setTimeout(() => this.#expire(), Math.max(1, this.#head.expiresAtMs - nowMs())).unref();
  }

  #expire(): void {
    const atMs = nowMs();
    while (this.#head && this.#head.expiresAtMs <= atMs) this.#onTimeout(this.shift() as T);
    this.#timer = undefined;
    this.#arm();
  }
}
