import { once } from 'node:events';
import { connect, createServer, type Server, type Socket } from 'node:net';
import { Lane, type LaneFault, reset } from './hop-lane.js';
import { LOOPBACK, type PortReservation, reservePort } from './host/ports.js';

interface Link {
  client: Socket;
  target: Socket;
  requests: Lane;
  replies: Lane;
}

function resetLink({ client, target }: Link): void {
  reset(client);
  reset(target);
}

/** A loopback TCP relay that fails the way networks do. */
export class Hop {
  readonly port: number;
  /** Connections accepted so far. Those refused during a cut are not seen. */
  accepted = 0;
  readonly #reservation: PortReservation;
  readonly #links = new Set<Link>();
  readonly #requestFault: LaneFault = { mode: 'pass', delayMs: 0 };
  readonly #replyFault: LaneFault = { mode: 'pass', delayMs: 0 };
  #targetPort: number;
  #listener: Server | undefined;
  #closed = false;

  private constructor(reservation: PortReservation, targetPort: number) {
    this.port = reservation.port;
    this.#reservation = reservation;
    this.#targetPort = targetPort;
  }

  static async start(targetPort: number): Promise<Hop> {
    const hop = new Hop(await reservePort(), targetPort);
    await once(hop.#listen(), 'listening');
    return hop;
  }

  /** Connections that their client still holds open. */
  get openSockets(): number {
    return [...this.#links].filter(({ client }) => client.readable).length;
  }

  /** Resets every connection and refuses new ones. */
  cut(): void {
    this.#listener?.close();
    this.#listener = undefined;
    this.#links.forEach(resetLink);
  }

  /** Keeps connections open and accepts new ones, but holds all bytes until `heal`. */
  freeze(): void {
    this.#requestFault.mode = 'hold';
    this.#replyFault.mode = 'hold';
  }

  /** Passes requests and discards answers. `heal` resets the connections that lost any. */
  dropReplies(): void {
    this.#requestFault.mode = 'pass';
    this.#replyFault.mode = 'drop';
    this.#flush();
  }

  /** Adds `ms` to each round trip, by holding answers back in their order. */
  delay(ms: number): void {
    this.#replyFault.delayMs = ms;
    this.#flush();
  }

  /** Ends every fault. The target stays as it is. */
  heal(): void {
    this.#requestFault.mode = 'pass';
    this.#replyFault.mode = 'pass';
    for (const link of this.#links) if (link.replies.damaged) resetLink(link);
    this.delay(0);
    if (!this.#closed) this.#listen();
  }

  /** Sends new connections to another port, as a moved virtual IP would. Open ones stay. */
  retarget(port: number): void {
    this.#targetPort = port;
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.cut();
    this.#reservation.release();
  }

  #listen(): Server {
    this.#listener ??= createServer({ noDelay: true, allowHalfOpen: true }, (client) => this.#accept(client)).listen(
      this.port,
      LOOPBACK,
    );
    return this.#listener;
  }

  #accept(client: Socket): void {
    this.accepted++;
    const target = connect({ host: LOOPBACK, port: this.#targetPort, noDelay: true, allowHalfOpen: true });
    const link: Link = {
      client,
      target,
      requests: new Lane(client, target, this.#requestFault),
      replies: new Lane(target, client, this.#replyFault),
    };
    this.#links.add(link);
    const forget = (): void => {
      if (client.destroyed && target.destroyed) this.#links.delete(link);
    };
    client.on('close', forget);
    target.on('close', forget);
  }

  #flush(): void {
    for (const { requests, replies } of this.#links) {
      requests.flush();
      replies.flush();
    }
  }
}

export function startHop(targetPort: number): Promise<Hop> {
  return Hop.start(targetPort);
}
