import { APP, DATABASE } from './accounts.js';
import type { Certificates } from './certificates.js';
import { type Hop, startHop } from './hop.js';
import { makeFolder, removeFolder } from './host/folders.js';
import { LOOPBACK, type PortReservation, reservePort } from './host/ports.js';
import { type Daemon, untilAnswering } from './host/program.js';
import type { Engine, Instance, Row } from './instance.js';
import type { MySqlFlavor } from './mysql/flavor.js';
import { MySqlInstance } from './mysql/instance.js';
import { PostgresInstance } from './postgres/instance.js';
import { waitFor } from './wait-for.js';

const REPLICATION_TIMEOUT_MS = 45_000;

export interface NodeAddress {
  name: string;
  host: string;
  port: number;
}

interface ServerOptions {
  engine: Engine;
  name: string;
  tls: Certificates | undefined;
  hop: boolean;
  /** Used by the engine `mysql`. */
  flavor: MySqlFlavor;
}

/** A real database server, and the faults and operator's actions that can befall it. */
export class Server {
  readonly engine: Engine;
  readonly name: string;
  readonly directPort: number;
  /** Through the hop, if there is one. */
  readonly port: number;
  /** The socket file. For PostgreSQL, clients take its folder as the host, with `directPort`. */
  readonly socketPath: string;
  readonly node: NodeAddress;
  readonly url: string;
  readonly #instance: Instance;
  readonly #folder: string;
  readonly #reservation: PortReservation;
  readonly #hop: Hop | undefined;
  #daemon: Daemon | undefined;
  #source: Server | undefined;
  #role: 'primary' | 'replica' | undefined;
  #promotedAtMs = 0;
  #readOnly = false;
  #paused = false;
  #disconnected = false;

  private constructor(
    { engine, name, tls, flavor }: ServerOptions,
    folder: string,
    reservation: PortReservation,
    hop?: Hop,
  ) {
    this.engine = engine;
    this.name = name;
    this.directPort = reservation.port;
    this.port = hop?.port ?? this.directPort;
    this.node = { name, host: LOOPBACK, port: this.port };
    this.url = `${engine}://${APP.user}:${APP.password}@${LOOPBACK}:${this.port}/${DATABASE}`;
    const settings = { name, port: this.directPort, folder, tls };
    this.#instance = engine === 'postgres' ? new PostgresInstance(settings) : new MySqlInstance(settings, flavor);
    this.socketPath = this.#instance.socketPath;
    this.#folder = folder;
    this.#reservation = reservation;
    this.#hop = hop;
  }

  /** Takes a folder and ports; `rebuild` then gives the server its data and starts it. */
  static async reserve(options: ServerOptions): Promise<Server> {
    const reservation = await reservePort();
    const hop = options.hop ? await startHop(reservation.port) : undefined;
    return new Server(options, await makeFolder(options.name), reservation, hop);
  }

  get hop(): Hop {
    if (!this.#hop) throw new Error(`${this.name} has no hop: its cluster was started with hops: false`);
    return this.#hop;
  }

  get running(): boolean {
    return this.#daemon !== undefined;
  }

  /** The server that it replicates from; undefined for a primary. */
  get source(): Server | undefined {
    return this.#source;
  }

  /** Undefined while it is being rebuilt. */
  get role(): 'primary' | 'replica' | undefined {
    return this.#role;
  }

  /** When it last became a primary. */
  get promotedAtMs(): number {
    return this.#promotedAtMs;
  }

  /** Whether `setReadOnly(true)` is in effect. */
  get readOnly(): boolean {
    return this.#readOnly;
  }

  /** Whether its hop, if it has one, lets clients through. */
  get reachable(): boolean {
    return this.#hop?.passing ?? true;
  }

  /** Runs as the superuser in a clean session, around the hop. Of several statements, the last gives the rows. */
  admin<R = Row>(sql: string, values?: unknown[]): Promise<R[]> {
    return this.#instance.admin<R>(sql, values);
  }

  async appConnections(): Promise<number> {
    return (await this.#instance.appActivity()).length;
  }

  async runningStatements(): Promise<string[]> {
    return (await this.#instance.appActivity()).filter((statement) => statement !== null);
  }

  async kill(): Promise<void> {
    await this.#daemon?.kill();
    this.#daemon = undefined;
    await this.#instance.closeAdminSessions();
  }

  /** Starts a killed server in the role it had. A replica comes back receiving and replaying. */
  async start(): Promise<void> {
    if (this.#daemon) return;
    this.#daemon = await untilAnswering(await this.#instance.launch(), this.name, () => this.admin('SELECT 1'));
    this.#paused = false;
    if (this.#disconnected) await this.reconnectReplication();
  }

  async pauseReplay(): Promise<void> {
    await this.#instance.pauseReplay();
    this.#paused = true;
  }

  async resumeReplay(): Promise<void> {
    await this.#instance.resumeReplay();
    this.#paused = false;
  }

  async disconnectReplication(): Promise<void> {
    await this.#instance.disconnectReplication();
    this.#disconnected = true;
  }

  async reconnectReplication(): Promise<void> {
    await this.#instance.reconnectReplication();
    this.#disconnected = false;
  }

  async setReadOnly(readOnly: boolean): Promise<void> {
    await this.#instance.setReadOnly(readOnly);
    this.#readOnly = readOnly;
  }

  /** Use `Cluster.setSynchronous`, which keeps the servers in step. */
  setSynchronous(synchronous: boolean): Promise<void> {
    return this.#source ? this.#instance.setAcknowledging(synchronous) : this.#instance.setSynchronous(synchronous);
  }

  async promote(): Promise<void> {
    await this.#instance.promote();
    this.#becomePrimary();
  }

  /** Becomes a caught-up replica of `other`. A primary, or a replica that got further than `other`, is rebuilt. */
  async follow(other: Server): Promise<void> {
    if (this.#source === other && this.running) {
      await this.resumeReplay();
      await this.reconnectReplication();
      return this.caughtUp();
    }
    if (this.#source && this.running && this.#instance.canChangeSource) {
      await this.resumeReplay();
      await this.disconnectReplication();
      if (await other.#instance.hasReplayed(await this.#instance.position())) return this.#attachTo(other);
    }
    await this.rebuild(other);
  }

  /** Discards the data and starts afresh: as a replica of `source`, which may still be starting, or as a seeded primary. */
  async rebuild(source?: Server | Promise<Server>): Promise<void> {
    await this.startEmpty(source ? 'replica' : 'primary');
    await (source ? this.#attachTo(await source) : this.seed());
  }

  /** Discards the data, and starts with no tables and no source. */
  async startEmpty(role: 'primary' | 'replica'): Promise<void> {
    this.#role = undefined;
    await this.#shutDown();
    this.#setSource(undefined);
    await this.#instance.create(role);
    await this.start();
  }

  async seed(): Promise<void> {
    await this.#instance.seed();
    this.#becomePrimary();
  }

  /** Waits until it has all that its source has, unless either is down or its replication was halted on purpose. */
  async caughtUp(): Promise<void> {
    const source = this.#source;
    if (!source?.running || !this.running || this.#paused || this.#disconnected) return;
    await source.caughtUp();
    const position = await source.#instance.position();
    await waitFor(async () => (await this.#instance.hasReplayed(position)) && this.#instance.isReceiving(), {
      timeoutMs: REPLICATION_TIMEOUT_MS,
      what: `${this.name} to receive from ${source.name} and replay ${position}`,
    });
  }

  /** Undoes a kill, a network fault and halted replication. */
  async heal(): Promise<void> {
    this.#hop?.heal();
    await this.start();
    if (!this.#source) return;
    await this.resumeReplay();
    if (!(await this.#instance.isReceiving())) await this.reconnectReplication();
  }

  async stop(): Promise<void> {
    await this.#hop?.close();
    await this.#shutDown();
    this.#reservation.release();
    await removeFolder(this.#folder);
  }

  async #attachTo(source: Server): Promise<void> {
    await this.#instance.replicateFrom(source.directPort);
    this.#setSource(source);
    await this.caughtUp();
    this.#role = 'replica';
  }

  #becomePrimary(): void {
    this.#setSource(undefined);
    this.#role = 'primary';
    this.#promotedAtMs = performance.now();
    this.#readOnly = false;
  }

  #setSource(source: Server | undefined): void {
    this.#source = source;
    this.#paused = false;
    this.#disconnected = false;
  }

  async #shutDown(): Promise<void> {
    await this.#instance.closeAdminSessions();
    await this.#daemon?.stop();
    this.#daemon = undefined;
  }
}
