import { outsideScopes } from '../base/async-context.js';

/** It looks this often within its time, and so fires up to a quarter late. */
const LOOKS = 4;

/** Fires once when nothing has been in use for a time. A use only sets a flag, as there is one for each statement. */
export class IdleTimer {
  readonly #afterMs: number;
  readonly #isBusy: () => boolean;
  readonly #onIdle: () => void;
  #timer: NodeJS.Timeout | undefined;
  #quietLooks = 0;
  #stopped: boolean;

  /** An `afterMs` of 0 or Infinity is never. */
  constructor(afterMs: number, isBusy: () => boolean, onIdle: () => void) {
    this.#afterMs = afterMs;
    this.#isBusy = isBusy;
    this.#onIdle = onIdle;
    this.#stopped = afterMs === 0 || !Number.isFinite(afterMs);
  }

  use(): void {
    this.#quietLooks = 0;
    if (this.#timer || this.#stopped) return;
    this.#timer = outsideScopes(() => setInterval(() => this.#look(), this.#afterMs / LOOKS).unref());
  }

  stop(): void {
    this.#stopped = true;
    clearInterval(this.#timer);
  }

  #look(): void {
    if (this.#isBusy()) this.#quietLooks = 0;
    else if (++this.#quietLooks > LOOKS) {
      clearInterval(this.#timer);
      this.#timer = undefined;
      this.#onIdle();
    }
  }
}
