import { once } from 'node:events';
import { createServer, type Server, type Socket } from 'node:net';
import type { DirectionFault } from './hop-direction.js';
import { HopSocket } from './hop-socket.js';
import { LOOPBACK, type PortReservation, reservePort } from './host/ports.js';

type Ports = [number, ...number[]];

/** A loopback TCP relay that fails the way networks do. */
export class Hop {
  readonly port: number;
  /** Connections accepted so far. Those refused during a cut are not seen. */
  accepted = 0;
  readonly #reservation: PortReservation;
  readonly #sockets = new Set<HopSocket>();
  readonly #requestFault: DirectionFault = { mode: 'pass', delayMs: 0 };
  readonly #replyFault: DirectionFault = { mode: 'pass', delayMs: 0 };
  #targetPorts: Ports;
  #turn = 0;
  #freezesNew = false;
  #listener: Server | undefined;
  #closed = false;

  private constructor(reservation: PortReservation, targetPorts: Ports) {
    this.port = reservation.port;
    this.#reservation = reservation;
    this.#targetPorts = targetPorts;
  }

  static async start(targetPorts: Ports): Promise<Hop> {
    const hop = new Hop(await reservePort(), targetPorts);
    await once(hop.#listen(), 'listening');
    return hop;
  }

  /** The connections that their client still holds open, oldest first. */
  get sockets(): HopSocket[] {
    return [...this.#sockets].filter((socket) => socket.open);
  }

  get openSockets(): number {
    return this.sockets.length;
  }

  /** False while it is cut or frozen as a whole. */
  get passing(): boolean {
    return this.#listener !== undefined && this.#replyFault.mode === 'pass';
  }

  /** The newest open connection whose first or latest packets hold `text`. */
  socketThatSent(text: string | RegExp): HopSocket {
    const socket = this.sockets.findLast((each) => each.sent(text));
    if (!socket) throw new Error(`None of the hop's ${this.openSockets} open connections has sent ${text}`);
    return socket;
  }

  /** Resets every connection and refuses new ones. */
  cut(): void {
    this.refuseNew();
    this.resetOpen();
  }

  /** Refuses new connections. Open ones go on working. */
  refuseNew(): void {
    this.#listener?.close();
    this.#listener = undefined;
  }

  /** Accepts new connections, but holds their bytes until `heal`. Open ones go on working. */
  freezeNew(): void {
    this.#freezesNew = true;
  }

  /** Resets every connection. New ones work. */
  resetOpen(): void {
    for (const socket of this.#sockets) socket.reset();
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

  /** Ends every fault, those of single connections too. The targets stay as they are. */
  heal(): void {
    this.#requestFault.mode = 'pass';
    this.#replyFault.mode = 'pass';
    this.#replyFault.delayMs = 0;
    this.#freezesNew = false;
    for (const socket of this.#sockets) socket.heal();
    if (!this.#closed) this.#listen();
  }

  /** Sends new connections to another port, as a moved virtual IP would, or to several in turn. Open ones stay. */
  retarget(...ports: Ports): void {
    this.#targetPorts = ports;
    this.#turn = 0;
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
    const targetPort = this.#targetPorts[this.#turn++ % this.#targetPorts.length] as number;
    const faults = { requests: this.#requestFault, replies: this.#replyFault };
    const socket: HopSocket = new HopSocket(client, targetPort, faults, () => this.#sockets.delete(socket));
    this.#sockets.add(socket);
    if (this.#freezesNew) socket.freeze();
  }

  #flush(): void {
    for (const socket of this.#sockets) socket.flush();
  }
}

/** With several ports, new connections go to each in turn. */
export function startHop(...targetPorts: Ports): Promise<Hop> {
  return Hop.start(targetPorts);
}
