import type { Position } from '../engines/position.js';
import { type Mark, mergeMarks } from './mark.js';

/** A mark dated further ahead than this opens no sticky window. */
const MAX_CLOCK_SKEW_MS = 60_000;

/** What one session, or the instance outside any session, has written to one database. */
export class WriteTracker {
  /** Counts changes, so that a look-up or a cached read can tell that it was overtaken. */
  version = 0;
  /** Covers every write that is not `unplacedSinceMs`. */
  position: Position | undefined;
  /** Set while a write has no position yet: any that the primary is asked for after this time covers it. */
  unplacedSinceMs: number | undefined;
  /** The node that took the last write. */
  writer: string | undefined;
  /** A list of replicas that were all proven, which spares later reads the comparison. */
  provenOn: object | undefined;
  /** One read has waited for these writes in vain; the next ones do not. */
  waitedInVain = false;
  /** The session wrote, or asked for a lasting pin: there is something to store under its id. */
  active = false;
  #mark: Pick<Mark, 'writtenAtEpochMs' | 'pinned'> | undefined;
  #forced = false;
  readonly #stickyMs: number;
  readonly #isSession: boolean;

  constructor(stickyMs: number, isSession: boolean) {
    this.#stickyMs = stickyMs;
    this.#isSession = isSession;
  }

  /** Whether a read has anything to take into account. */
  get blank(): boolean {
    return this.#mark === undefined && !this.#forced;
  }

  /** Within the time in which a node that can prove nothing must not be used. */
  get sticky(): boolean {
    return (this.#isSession && this.active) || this.#inWindow();
  }

  /** Reads must use the primary whatever the replicas have. */
  get pinned(): boolean {
    return this.#forced || (this.#mark?.pinned === true && this.#inWindow());
  }

  recordWrite(node: string, atMs: number): void {
    this.#change();
    this.unplacedSinceMs = atMs;
    this.writer = node;
    this.active = true;
    this.#mark = { writtenAtEpochMs: Date.now(), pinned: this.#mark?.pinned === true && this.pinned };
  }

  inherit(other: WriteTracker): void {
    this.position = other.position;
    this.unplacedSinceMs = other.unplacedSinceMs;
    this.writer = other.writer;
    this.active = other.active;
    this.#mark = other.#mark;
    this.#forced = other.#forced;
  }

  /** Takes in writes made elsewhere. */
  adopt(mark: Mark, atMs: number): void {
    const epochMs = Date.now();
    const believable = mark.writtenAtEpochMs <= epochMs + MAX_CLOCK_SKEW_MS;
    const incoming = { ...mark, writtenAtEpochMs: believable ? Math.min(mark.writtenAtEpochMs, epochMs) : 0 };
    const own = this.toMark();
    const { position, ...window } = own ? mergeMarks(own, incoming) : incoming;
    this.#change();
    this.#mark = window;
    this.position = position;
    if (!position || this.unplacedSinceMs !== undefined) this.unplacedSinceMs = atMs;
  }

  /** `position` was read from the primary after the writes of `version`. */
  place(position: Position, version: number): void {
    if (version !== this.version) return;
    this.position = position;
    this.unplacedSinceMs = undefined;
    this.provenOn = undefined;
  }

  stickToPrimary(persist: boolean, atMs: number): void {
    this.#forced = true;
    if (!persist) return;
    this.#change();
    if (!this.#mark) this.unplacedSinceMs = atMs;
    this.active = true;
    this.#mark = { writtenAtEpochMs: Date.now(), pinned: true };
  }

  /** Forgets the writes and the pin. */
  release(): void {
    this.#change();
    this.#mark = this.position = this.unplacedSinceMs = this.writer = undefined;
    this.#forced = this.active = false;
  }

  toMark(): Mark | undefined {
    if (!this.#mark) return undefined;
    return {
      position: this.unplacedSinceMs === undefined ? this.position : undefined,
      // The window of a session that wrote starts at its end, for which the moment of asking stands.
      writtenAtEpochMs: this.active ? Date.now() : this.#mark.writtenAtEpochMs,
      pinned: this.#mark.pinned,
    };
  }

  #inWindow(): boolean {
    return this.#mark !== undefined && Date.now() < this.#mark.writtenAtEpochMs + this.#stickyMs;
  }

  #change(): void {
    this.version++;
    this.provenOn = undefined;
    this.waitedInVain = false;
  }
}
