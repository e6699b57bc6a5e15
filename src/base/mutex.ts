/** One holder at a time, in order. It costs no promise while nobody has to wait. */
export class Mutex {
  locked = false;
  readonly #waiters: (() => void)[] = [];

  /** Undefined if the caller holds it already; else it does once the promise resolves. */
  lock(): Promise<void> | undefined {
    if (this.locked) return new Promise((resolve) => this.#waiters.push(resolve));
    this.locked = true;
    return undefined;
  }

  readonly unlock = (): void => {
    const next = this.#waiters.shift();
    if (next) next();
    else this.locked = false;
  };
}
