import { connect, type Socket } from 'node:net';
import { type DirectionFault, HopDirection, reset } from './hop-direction.js';
import { LOOPBACK } from './host/ports.js';

const REMEMBERED_CHUNKS = 16;

/** One connection through a hop. A fault given to it leaves the hop's other connections alone. */
export class HopSocket {
  /** The client's own port: its `socket.localPort`. */
  readonly clientPort: number | undefined;
  readonly targetPort: number;
  readonly #client: Socket;
  readonly #target: Socket;
  readonly #requests: HopDirection;
  readonly #replies: HopDirection;
  readonly #firstSent: Buffer[] = [];
  readonly #lastSent: Buffer[] = [];
  #mode: DirectionFault['mode'] = 'pass';

  constructor(
    client: Socket,
    targetPort: number,
    faults: Record<'requests' | 'replies', DirectionFault>,
    gone: () => void,
  ) {
    const target = connect({ host: LOOPBACK, port: targetPort, noDelay: true, allowHalfOpen: true });
    const withOwn = (shared: DirectionFault) => (): DirectionFault =>
      this.#mode === 'pass' ? shared : { mode: this.#mode, delayMs: shared.delayMs };
    this.clientPort = client.remotePort;
    this.targetPort = targetPort;
    this.#client = client;
    this.#target = target;
    this.#requests = new HopDirection(client, target, withOwn(faults.requests));
    this.#replies = new HopDirection(target, client, withOwn(faults.replies));
    client.on('data', (bytes: Buffer) => this.#remember(bytes));
    for (const socket of [client, target]) socket.on('close', () => client.destroyed && target.destroyed && gone());
  }

  /** Whether the client still holds it open. */
  get open(): boolean {
    return this.#client.readable;
  }

  /** The port that the server sees it come from: `inet_client_port()`, or the end of the process list's `host`. */
  get portSeenByServer(): number | undefined {
    return this.#target.localPort;
  }

  /** Whether the client's first or latest packets hold `text`. */
  sent(text: string | RegExp): boolean {
    const sent = Buffer.concat([...this.#firstSent, ...this.#lastSent]).toString('latin1');
    return typeof text === 'string' ? sent.includes(text) : text.test(sent);
  }

  /** Holds its bytes in both directions until `heal`. */
  freeze(): void {
    this.#mode = 'hold';
  }

  /** Discards all in both directions, a close too, as a NAT does that has forgotten the connection. */
  blackHole(): void {
    this.#mode = 'drop';
  }

  reset(): void {
    reset(this.#client);
    reset(this.#target);
  }

  /** Ends its own fault. If it has lost bytes, it is reset. */
  heal(): void {
    this.#mode = 'pass';
    if (this.#requests.damaged || this.#replies.damaged) this.reset();
    else this.flush();
  }

  /** Delivers all that the current faults let through. */
  flush(): void {
    this.#requests.flush();
    this.#replies.flush();
  }

  #remember(bytes: Buffer): void {
    if (this.#firstSent.length < REMEMBERED_CHUNKS) this.#firstSent.push(bytes);
    else if (this.#lastSent.push(bytes) > REMEMBERED_CHUNKS) this.#lastSent.shift();
  }
}
