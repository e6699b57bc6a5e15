import { covers, merge, type Position } from '../engines/position.js';
import { type Mark, mergeMarks } from './mark.js';
import { MAX_CLOCK_SKEW_MS } from './time-limits.js';

/** The primary's position, which came back with a write. */
export interface WritePosition {
  readonly position: Position;
  /** When the write was sent. The position also covers whatever was committed before that. */
  readonly askedAtMs: number;
}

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
  /** The session wrote, or asked for a lasting pin: there is something to store under its id. */
  active = false;
  // Not `#` fields: a session may inherit from one that another loaded copy of the package has made.
  private mark: Pick<Mark, 'writtenAtEpochMs' | 'pinned'> | undefined;
  private forced = false;
  private waited = false;
  /** It has writes of its session, or of a token or id that the session was given. */
  private hasOwn = false;
  /** The instance's tracker that it is a copy of. What is learned here spares the next sessions the same work. */
  private source: { readonly tracker: WriteTracker; readonly version: number } | undefined;
  readonly #stickyMs: number;
  private readonly isSession: boolean;

  constructor(stickyMs: number, isSession: boolean) {
    this.#stickyMs = stickyMs;
    this.isSession = isSession;
  }

  /** Whether a read has anything to take into account. */
  get blank(): boolean {
    return this.mark === undefined && !this.forced;
  }

  /** With no primary and no proof, a read fails rather than miss these writes. */
  get strict(): boolean {
    return this.isSession && (this.hasOwn || this.forced);
  }

  /** One read has waited for these writes in vain; the next ones do not. */
  get waitedInVain(): boolean {
    return this.waited;
  }

  set waitedInVain(waited: boolean) {
    this.waited = waited;
    const source = this.source;
    if (source && source.tracker.version === source.version) source.tracker.waitedInVain = waited;
  }

  /** Within the time in which a node that can prove nothing must not be used. */
  get sticky(): boolean {
    return (this.isSession && this.active) || this.#inWindow();
  }

  /** Reads must use the primary whatever the replicas have. */
  get pinned(): boolean {
    return this.forced || (this.mark?.pinned === true && this.#inWindow());
  }

  recordWrite(node: string, atMs: number, found?: WritePosition): void {
    const position = found && this.#withEarlierWrites(node, found);
    this.#change();
    this.position = position ?? this.position;
    this.unplacedSinceMs = position ? undefined : atMs;
    this.writer = node;
    this.active = this.hasOwn = true;
    this.mark = { writtenAtEpochMs: Date.now(), pinned: this.mark?.pinned === true && this.pinned };
  }

  inherit(other: WriteTracker): void {
    this.position = other.position;
    this.unplacedSinceMs = other.unplacedSinceMs;
    this.writer = other.writer;
    this.active = other.active;
    this.mark = other.mark;
    this.forced = other.forced;
    this.hasOwn = other.hasOwn;
    this.waited = other.waited;
    this.source = other.source;
  }

  /** Takes in the writes of another tracker of this process, and nothing else of it. */
  absorb(other: WriteTracker, atMs: number): void {
    if (!other.mark) return;
    const own = this.mark;
    const writtenAtEpochMs = other.isSession && other.active ? Date.now() : other.mark.writtenAtEpochMs;
    this.#change();
    this.hasOwn ||= other.isSession && other.hasOwn;
    if (own) {
      // A pin's window is not for others to lengthen.
      if (!this.pinned)
        this.mark = { writtenAtEpochMs: Math.max(writtenAtEpochMs, own.writtenAtEpochMs), pinned: false };
      const [a, b] = [this.placed, other.placed];
      const merged = a && b && merge(a, b);
      if (merged && covers(merged, a) && covers(merged, b)) this.position = merged;
      else this.unplacedSinceMs = atMs;
      return;
    }
    this.mark = { writtenAtEpochMs, pinned: false };
    this.position = other.position;
    this.unplacedSinceMs = other.unplacedSinceMs;
    this.writer = other.writer;
    this.waited = other.waited;
    this.source = other.isSession ? other.source : { tracker: other, version: other.version };
  }

  /** Takes in writes made elsewhere. */
  adopt(mark: Mark, atMs: number): void {
    const epochMs = Date.now();
    const believable = mark.writtenAtEpochMs <= epochMs + MAX_CLOCK_SKEW_MS;
    const incoming = { ...mark, writtenAtEpochMs: believable ? Math.min(mark.writtenAtEpochMs, epochMs) : 0 };
    const own = this.toMark();
    const { position, ...window } = own ? mergeMarks(own, incoming) : incoming;
    this.#change();
    this.mark = window;
    this.hasOwn = true;
    this.position = position;
    if (!position || this.unplacedSinceMs !== undefined) this.unplacedSinceMs = atMs;
  }

  /** `position` was read from the primary after the writes of `version`. */
  place(position: Position, version: number): void {
    if (version !== this.version) return;
    this.position = position;
    this.unplacedSinceMs = undefined;
    this.provenOn = undefined;
    this.source?.tracker.place(position, this.source.version);
  }

  stickToPrimary(persist: boolean, atMs: number): void {
    this.forced = true;
    if (!persist) return;
    this.#change();
    if (!this.mark) this.unplacedSinceMs = atMs;
    this.active = true;
    this.mark = { writtenAtEpochMs: Date.now(), pinned: true };
  }

  /** Forgets the writes and the pin. */
  release(): void {
    this.#change();
    this.mark = this.position = this.unplacedSinceMs = this.writer = undefined;
    this.forced = this.active = this.hasOwn = false;
  }

  toMark(): Mark | undefined {
    if (!this.mark) return undefined;
    return {
      position: this.placed,
      // The window of a session that wrote starts at its end, for which the moment of asking stands.
      writtenAtEpochMs: this.active ? Date.now() : this.mark.writtenAtEpochMs,
      pinned: this.mark.pinned,
    };
  }

  private get placed(): Position | undefined {
    return this.unplacedSinceMs === undefined ? this.position : undefined;
  }

  /** Undefined if an earlier write, made beside this one or on another primary, may lie beyond it. */
  #withEarlierWrites(node: string, { position, askedAtMs }: WritePosition): Position | undefined {
    const { position: earlier, unplacedSinceMs } = this;
    if (unplacedSinceMs !== undefined && (unplacedSinceMs >= askedAtMs || this.writer !== node)) return undefined;
    if (!earlier) return position;
    const merged = merge(position, earlier);
    return covers(merged, position) && covers(merged, earlier) ? merged : undefined;
  }

  #inWindow(): boolean {
    return this.mark !== undefined && Date.now() < this.mark.writtenAtEpochMs + this.#stickyMs;
  }

  #change(): void {
    this.version++;
    this.provenOn = undefined;
    this.waited = false;
    this.source = undefined;
  }
}
