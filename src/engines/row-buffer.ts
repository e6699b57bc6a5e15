/** How many rows a stream reads ahead. */
export const BATCH_ROWS = 256;

/** Rows between a driver that pushes them and one reader that pulls them. */
export class RowBuffer {
  ended = false;
  /** Resolves at the end, also after an error. */
  readonly finished: Promise<void>;
  #rows: unknown[] = [];
  #error: Error | undefined;
  #wakeReader: (() => void) | undefined;
  #finish: (() => void) | undefined;

  constructor() {
    this.finished = new Promise((resolve) => {
      this.#finish = resolve;
    });
  }

  get size(): number {
    return this.#rows.length;
  }

  add(row: unknown): void {
    this.#rows.push(row);
  }

  /** Hands what was added to a reader that waits. */
  offer(): void {
    this.#wakeReader?.();
    this.#wakeReader = undefined;
  }

  end(error?: Error): void {
    if (this.ended) return;
    this.ended = true;
    this.#error = error;
    this.offer();
    this.#finish?.();
  }

  /** Rows that arrived before an error are delivered before it. */
  async take(): Promise<unknown[]> {
    if (this.#rows.length === 0 && !this.ended) {
      await new Promise<void>((resolve) => {
        this.#wakeReader = resolve;
      });
    }
    if (this.#rows.length === 0 && this.#error) throw this.#error;
    const rows = this.#rows;
    this.#rows = [];
    return rows;
  }
}
