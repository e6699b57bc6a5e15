import { nowMs } from '../base/clock.js';
import type { Done } from '../driver/command.js';
import type { Connection } from '../driver/connection.js';
import type { Lease } from '../pool/lease.js';
import type { SpeedProfile } from './speed-profile.js';
import { WriteBatch } from './write-batch.js';

export const TICK_MS = 10;
const CANCEL_TIMEOUT_MS = 2000;

/** A read that may share a connection. None of these may throw. */
export interface Rider {
  readonly profile: SpeedProfile;
  /** Nobody waits for its answer any more. */
  readonly abandoned: boolean;
  /** Sends it, and returns true; or turns this connection down. */
  board(connection: Connection, done: Done): boolean;
  arrive(connection: Connection, error: Error | undefined, answer: unknown, atMs: number): void;
  /** It is stuck behind a slow read, and should run by itself. */
  reissue(): void;
  refuse(error: Error): void;
}

interface Seat {
  /** Undefined once it was reissued. */
  rider: Rider | undefined;
  readonly profile: SpeedProfile;
}

export interface LaneHost {
  roundTripMs(): number;
  onSeatFreed(lane: Lane): void;
}

/** One leased connection with several reads in flight. */
export class Lane {
  /** It takes no more reads, and goes back to the pool after its last. */
  closing = false;
  readonly #lease: Lease<Connection>;
  readonly #host: LaneHost;
  readonly #seats: Seat[] = [];
  readonly #batch: WriteBatch;
  /** When the read at the front began to be served. */
  #frontSinceMs = 0;
  #serviceMs = 0;
  /** Ticks in which nothing was answered. */
  #quietTicks = 0;
  #cancelling = false;

  constructor(lease: Lease<Connection>, host: LaneHost) {
    this.#lease = lease;
    this.#host = host;
    this.#batch = new WriteBatch(lease.connection.socket, () => this.#seats.length);
    lease.connection.setPipelined(true);
  }

  get depth(): number {
    return this.#seats.length;
  }

  /** How long a read that boards now can expect to wait. */
  get backlogMs(): number {
    return this.#seats.length * this.#serviceMs;
  }

  get open(): boolean {
    return !this.closing && !this.#lease.retired;
  }

  add(rider: Rider): void {
    const seat: Seat = { rider, profile: rider.profile };
    this.#batch.add();
    if (!rider.board(this.#lease.connection, (error, answer) => this.#answer(seat, error, answer))) return;
    if (this.#seats.push(seat) > 1) return;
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
    for (const seat of this.#seats.slice(1)) {
      const { rider } = seat;
      seat.rider = undefined;
      if (rider && !rider.abandoned) rider.reissue();
    }
    if (this.#cancelling || this.#seats[0]?.rider?.abandoned === false) return;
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

  #answer(seat: Seat, error: Error | undefined, answer: unknown): void {
    // An error, or a statement sent again, can arrive out of turn.
    if (this.#seats[0] === seat) this.#seats.shift();
    else this.#seats.splice(this.#seats.indexOf(seat), 1);
    const atMs = nowMs();
    // A stall of our own says nothing of the statement's speed.
    const servedMs = Math.min(atMs - this.#frontSinceMs, (this.#quietTicks + 1) * TICK_MS);
    this.#frontSinceMs = atMs;
    this.#quietTicks = 0;
    this.#serviceMs += (servedMs - this.#serviceMs) / 128;
    seat.profile.record(servedMs - this.#host.roundTripMs(), atMs);
    seat.rider?.arrive(this.#lease.connection, error, answer, atMs);
    this.#batch.review();
    this.#host.onSeatFreed(this);
  }
}
