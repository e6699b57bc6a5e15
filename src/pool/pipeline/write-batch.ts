import type { Socket } from 'node:net';
import { MAX_BATCH_HOLD_MS } from '../time-limits.js';

/** With fewer reads than this at the server, holding more back could leave it idle. */
const MIN_AT_SERVER = 4;

/**
 * Lets the reads of one pipelined connection share system calls, which cost more than anything else here. They are held back to the
 * end of this turn of the event loop, and a moment longer while the server has more than they are to work through.
 */
export class WriteBatch {
  readonly #socket: Socket;
  readonly #depth: () => number;
  #held = 0;
  #reviewDue = false;
  #timer: NodeJS.Timeout | undefined;

  /** `depth` counts its unanswered reads, the held ones included. */
  constructor(socket: Socket, depth: () => number) {
    this.#socket = socket;
    this.#depth = depth;
  }

  /** Before a read is written. */
  add(): void {
    if (this.#held++ === 0) this.#socket.cork();
    this.review();
  }

  review(): void {
    if (this.#held === 0 || this.#reviewDue) return;
    this.#reviewDue = true;
    setImmediate(this.#decide);
  }

  readonly flush = (): void => {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#held > 0) this.#socket.uncork();
    this.#held = 0;
  };

  readonly #decide = (): void => {
    this.#reviewDue = false;
    const atServer = this.#depth() - this.#held;
    if (this.#held === 0 || atServer < MIN_AT_SERVER || atServer <= this.#held) this.flush();
    else this.#timer ??= setTimeout(this.flush, MAX_BATCH_HOLD_MS).unref();
  };
}
