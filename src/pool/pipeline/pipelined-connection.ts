import { nowMs } from '../../base/clock.js';
import type { Done } from '../../engines/command.js';
import type { Connection } from '../../engines/connection.js';
import type { SpeedProfile } from '../../routing/speed-profile.js';
import type { Lease } from '../lease.js';
import { WriteBatch } from './write-batch.js';

export const TICK_MS = 10;
const CANCEL_TIMEOUT_MS = 2000;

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
  /** It takes no more reads, and goes back to the pool after its last. */
  closing = false;
  readonly #lease: Lease<Connection>;
  readonly #host: PipelinedConnectionHost;
  readonly #sent: InFlightRead[] = [];
  readonly #batch: WriteBatch;
  /** When the read at the front began to be served. */
  #frontSinceMs = 0;
  #serviceMs = 0;
  /** Ticks in which nothing was answered. */
  #quietTicks = 0;
  #cancelling = false;

  constructor(lease: Lease<Connection>, host: PipelinedConnectionHost) {
    this.#lease = lease;
    this.#host = host;
    this.#batch = new WriteBatch(lease.connection.socket, () => this.#sent.length);
    lease.connection.setPipelined(true);
  }

  get depth(): number {
    return this.#sent.length;
  }

  /** How long a read that is sent now can expect to wait. */
  get backlogMs(): number {
    return this.#sent.length * this.#serviceMs;
  }

  get open(): boolean {
    return !this.closing && !this.#lease.retired;
  }

  add(read: PipelinedRead): void {
    const sent: InFlightRead = { read, profile: read.profile };
    this.#batch.add();
    if (!read.sendOn(this.#lease.connection, (error, answer) => this.#answer(sent, error, answer))) return;
    if (this.#sent.push(sent) > 1) return;
    this.#frontSinceMs = nowMs();
    this.#quietTicks = 0;
  }

  /** Returns whether it has been quiet for `limit` ticks. Ticks, unlike time, do not run during a stall of our own. */
  tick(limit: number): boolean {
    return ++this.#quietTicks > limit;
  }

  /** Frees the reads behind a slow one, and stops that one too if nobody waits for it. */
  unblock(): void {
    this.closing = true;
    for (const sent of this.#sent.slice(1)) {
      const { read } = sent;
      sent.read = undefined;
      if (read && !read.abandoned) read.reissue();
    }
    if (this.#cancelling || this.#sent[0]?.read?.abandoned === false) return;
    this.#cancelling = true;
    const { connection } = this.#lease;
    void connection.cancel(AbortSignal.timeout(CANCEL_TIMEOUT_MS)).then(() => {
      connection.destroy(new Error('Closed after a cancelled read'));
      this.#lease.discard();
    });
  }

  /** Only when it is empty. */
  end(): void {
    this.closing = true;
    const { connection } = this.#lease;
    this.#batch.flush();
    connection.setPipelined(false);
    if (this.#cancelling || connection.inTransaction) this.#lease.discard();
    else this.#lease.release();
  }

  #answer(sent: InFlightRead, error: Error | undefined, answer: unknown): void {
    // An error, or a statement sent again, can arrive out of turn.
    if (this.#sent[0] === sent) this.#sent.shift();
    else this.#sent.splice(this.#sent.indexOf(sent), 1);
    const atMs = nowMs();
    // A stall of our own says nothing of the statement's speed.
    const servedMs = Math.min(atMs - this.#frontSinceMs, (this.#quietTicks + 1) * TICK_MS);
    this.#frontSinceMs = atMs;
    this.#quietTicks = 0;
    this.#serviceMs += (servedMs - this.#serviceMs) / 128;
    sent.profile.record(servedMs - this.#host.roundTripMs(), atMs);
    sent.read?.onAnswer(this.#lease.connection, error, answer, atMs);
    this.#batch.review();
    this.#host.onReadEnded(this);
  }
}
