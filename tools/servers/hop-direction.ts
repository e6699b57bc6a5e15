import type { Socket } from 'node:net';

const MAX_HELD_BYTES = 1 << 20;

export interface DirectionFault {
  mode: 'pass' | 'hold' | 'drop';
  delayMs: number;
}

type Cargo = Buffer | 'end' | 'reset';

export function reset(socket: Socket): void {
  // A socket that is connecting or shutting down cannot send a reset.
  if (socket.connecting || socket.destroyed || socket.writableEnded) socket.destroy();
  else socket.resetAndDestroy();
}

/** One direction of a connection through a hop. The end of the stream queues behind its bytes. */
export class HopDirection {
  /** Whether anything was dropped, which leaves the stream unusable. */
  damaged = false;
  readonly #from: Socket;
  readonly #to: Socket;
  readonly #fault: () => DirectionFault;
  readonly #queue: { cargo: Cargo; arrivedAtMs: number }[] = [];
  #heldBytes = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(from: Socket, to: Socket, fault: () => DirectionFault) {
    this.#from = from;
    this.#to = to;
    this.#fault = fault;
    from.on('data', (bytes: Buffer) => this.#receive(bytes));
    from.on('end', () => this.#receive('end'));
    from.on('error', () => this.#receive('reset'));
    to.on('drain', () => this.flush());
    to.on('close', () => this.flush());
  }

  #receive(cargo: Cargo): void {
    if (this.#fault().mode === 'drop') {
      this.damaged = true;
      return;
    }
    this.#queue.push({ cargo, arrivedAtMs: performance.now() });
    if (typeof cargo !== 'string') this.#heldBytes += cargo.length;
    this.flush();
  }

  /** Delivers all that the current fault lets through. */
  flush(): void {
    clearTimeout(this.#timer);
    const { mode, delayMs } = this.#fault();
    for (let next = this.#queue[0]; next && mode === 'pass'; next = this.#queue[0]) {
      const waitMs = next.arrivedAtMs + delayMs - performance.now();
      if (waitMs > 0) {
        this.#timer = setTimeout(() => this.flush(), waitMs).unref();
        break;
      }
      this.#queue.shift();
      this.#deliver(next.cargo);
    }
    if (this.#heldBytes > MAX_HELD_BYTES || this.#to.writableNeedDrain) this.#from.pause();
    else this.#from.resume();
  }

  #deliver(cargo: Cargo): void {
    if (cargo === 'end') this.#to.end();
    else if (cargo === 'reset') reset(this.#to);
    else {
      this.#heldBytes -= cargo.length;
      if (this.#to.writable) this.#to.write(cargo);
      // Nobody is left to read it: tell the sender, as the kernel of a closed peer would.
      else reset(this.#from);
    }
  }
}
