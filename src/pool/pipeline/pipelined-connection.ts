import { awakeMs, nowMs } from '../../base/clock.js';
import type { Done } from '../../engines/command.js';
import type { Connection } from '../../engines/connection.js';
import type { SpeedProfile } from '../../routing/speed-profile.js';
import type { LeasedConnection } from '../leased-connection.js';
import { WriteBatch } from './write-batch.js';

/** A read that may share a connection. None of these may throw. */
export interface PipelinedRead {
  readonly profile: SpeedProfile;
  /** Nobody waits for its answer any more. */
  readonly abandoned: boolean;
  /** Sends it, and returns true; or turns this connection down. */
  sendOn(connection: Connection, done: Done): boolean;
  onAnswer(connection: Connection, error: Error | undefined, answer: unknown, atMs: number): void;
  /** It is stuck behind a slow read, and should run by itself. */
  reissue(): void;
  refuse(error: Error): void;
}

interface InFlightRead {
  /** Undefined once it was reissued. */
  read: PipelinedRead | undefined;
  readonly profile: SpeedProfile;
}

export interface PipelinedConnectionHost {
  roundTripMs(): number;
  onReadEnded(pipelined: PipelinedConnection): void;
}

/** One leased connection with several reads in flight. */
export class PipelinedConnection {
  readonly #lease: LeasedConnection;
  readonly #host: PipelinedConnectionHost;
  readonly #inFlight: InFlightRead[] = [];
  readonly #batch: WriteBatch;
  /** It takes no more reads, and goes back to the pool after its last. */
  #closing = false;
  /** When the read at the front began to be served, or the last one was answered. */
  #quietSinceAwakeMs = awakeMs();
  #serviceMs = 0;

  constructor(lease: LeasedConnection, host: PipelinedConnectionHost) {
    this.#lease = lease;
    this.#host = host;
    this.#batch = new WriteBatch(lease.connection.socket, () => this.#inFlight.length);
    lease.connection.setPipelined(true);
  }

  get depth(): number {
    return this.#inFlight.length;
  }

  /** How long a read that is sent now can expect to wait. */
  get backlogMs(): number {
    return this.#inFlight.length * this.#serviceMs;
  }

  get quietMs(): number {
    return awakeMs() - this.#quietSinceAwakeMs;
  }

  get open(): boolean {
    return !this.#closing && !this.#lease.retired;
  }

  add(read: PipelinedRead): void {
    const sent: InFlightRead = { read, profile: read.profile };
    this.#batch.add();
    if (!read.sendOn(this.#lease.connection, (error, answer) => this.#answer(sent, error, answer))) return;
    this.#lease.begin();
    if (this.#inFlight.push(sent) === 1) this.#quietSinceAwakeMs = awakeMs();
  }

  /** Frees the reads behind a slow one, and stops that one too if nobody waits for it. */
  unblock(): void {
    this.#closing = true;
    for (const sent of this.#inFlight.slice(1)) {
      const { read } = sent;
      sent.read = undefined;
      if (read && !read.abandoned) read.reissue();
    }
    if (this.#inFlight[0]?.read?.abandoned !== false) void this.#lease.cancel();
  }

  /** Only when it is empty. */
  end(): void {
    this.#closing = true;
    this.#batch.flush();
    this.#lease.connection.setPipelined(false);
    void this.#lease.release();
  }

  #answer(sent: InFlightRead, error: Error | undefined, answer: unknown): void {
    // An error, or a statement sent again, can arrive out of turn.
    if (this.#inFlight[0] === sent) this.#inFlight.shift();
    else this.#inFlight.splice(this.#inFlight.indexOf(sent), 1);
    const { connection } = this.#lease;
    const atMs = nowMs();
    const servedMs = awakeMs(atMs) - this.#quietSinceAwakeMs;
    this.#quietSinceAwakeMs += servedMs;
    this.#serviceMs += (servedMs - this.#serviceMs) / 128;
    this.#lease.end();
    // Only a read that has proved slow can outlast its connection for long.
    if (connection.dead && this.#closing) this.#lease.cancelOrphan();
    if (!connection.dead) sent.profile.record(servedMs - this.#host.roundTripMs(), atMs);
    sent.read?.onAnswer(connection, error, answer, atMs);
    this.#batch.review();
    this.#host.onReadEnded(this);
  }
}
