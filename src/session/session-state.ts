import { nowMs } from '../base/clock.js';
import type { InstanceWrites } from './instance-writes.js';
import type { Mark, MarkStore } from './mark.js';
import { QueryCache } from './query-cache.js';
import { ReplicaPins } from './replica-pins.js';
import type { Session, SessionOptions } from './session.js';
import { SessionPart } from './session-part.js';
import { LATE_WRITE_MS } from './time-limits.js';
import { findMark, formatToken, type Marks, parseToken } from './token.js';
import type { WritePosition, WriteTracker } from './write-tracker.js';

/** Of the ids of the sessions around it, a session looks up the nearest ones. */
const MAX_STORED_IDS = 16;

/** One database, as a session sees it. */
export interface SessionHost {
  /** Its key in tokens. */
  readonly key: string;
  readonly stickyMs: number;
  readonly store: MarkStore;
  readonly instance: InstanceWrites;
  readonly pinsReplica: boolean;
  /** Looks up the position of the tracker's writes, if it can. Never rejects. */
  locate(tracker: WriteTracker): Promise<void>;
  isSpent(tracker: WriteTracker): boolean;
}

/** What is around a session when it opens. */
export interface Surroundings {
  readonly session?: SessionState | undefined;
  /** That session's caller may be gone, so that only its writes are inherited. */
  readonly writesOnly?: boolean | undefined;
  /** Starts with the writes that were made outside any session. */
  readonly sessionless?: boolean | undefined;
  /** Whether it runs inside a transaction on this database that may write. */
  readonly inTransaction?: ((host: SessionHost) => boolean) | undefined;
}

/** A session. It gains a part for each database that it meets, so that one token serves shards too. */
export class SessionState implements Session {
  // Not `#`: a bundler may load several copies of this class, and a session of one reads these of another.
  private readonly parts = new Map<SessionHost, SessionPart>();
  readonly #savedVersions = new Map<SessionHost, number>();
  readonly #marks: Marks;
  readonly #id: string | undefined;
  readonly #cache: boolean;
  /** The session that hears of this one's writes. */
  private parent: SessionState | undefined;
  #around: Omit<Surroundings, 'session'>;
  private endedAtMs: number | undefined;
  private tokenIsSent = false;
  #stuck: { readonly persist: boolean } | undefined;
  #released = false;
  /** It has written, stuck to the primary for others too, or been released. */
  changed = false;

  constructor({ token, id, cache }: SessionOptions, { session: parent, ...around }: Surroundings = {}) {
    this.#marks = parseToken(token);
    this.#id = id === undefined || id === null || id === '' ? undefined : String(id);
    this.#cache = cache === true;
    this.parent = parent;
    this.#around = around;
    // Taken now, before a sibling session has passed its writes up.
    if (parent) for (const host of parent.parts.keys()) this.part(host);
    this.#skipEndedParents();
  }

  get ended(): boolean {
    return this.endedAtMs !== undefined;
  }

  /** Its function has returned, or its response has ended. Calls that it left behind still run in it. */
  end(): void {
    this.endedAtMs ??= nowMs();
    this.#around = { ...this.#around, inTransaction: undefined };
    this.#skipEndedParents();
  }

  /** No token can carry its writes from now on, so they count for every later session of this process. */
  tokenSent(): void {
    this.tokenIsSent = true;
  }

  /** No token will reach its client, so its writes so far count for every later session too. */
  tokenLost(): void {
    this.tokenSent();
    for (const [{ instance }, { tracker }] of this.parts)
      if (tracker.active && tracker.writer !== undefined) instance.shared.recordWrite(tracker.writer, nowMs());
  }

  part(host: SessionHost): SessionPart {
    const part = this.parts.get(host) ?? this.#createPart(host);
    const { heardCount, shared } = host.instance;
    if (part.heardCount !== heardCount) {
      part.heardCount = heardCount;
      part.absorb(shared, nowMs());
    }
    return part;
  }

  stickToPrimary({ persist = false }: { persist?: boolean | undefined } = {}): void {
    this.#stuck = { persist };
    this.changed ||= persist;
    for (const { tracker } of this.parts.values()) tracker.stickToPrimary(persist, nowMs());
  }

  release(): void {
    this.#stuck = undefined;
    this.#released = this.changed = true;
    for (const part of this.parts.values()) {
      part.tracker.release();
      part.pins?.forgetReads();
      part.loadStored = undefined;
    }
  }

  nextReplica(): void {
    for (const { pins } of this.parts.values()) pins?.leave();
  }

  async token(): Promise<string> {
    await Promise.all([...this.parts.values()].map((part) => part.loadStored?.()));
    await this.locate();
    const marks = new Map(this.marks(false));
    for (const [host, { tracker }] of this.parts) {
      if (!this.#inTransaction(host)) continue;
      // The commit has no position yet. Without one, the receiver takes the primary's when the token arrives.
      marks.set(host.key, {
        position: undefined,
        writtenAtEpochMs: Date.now(),
        pinned: tracker.toMark()?.pinned === true,
      });
    }
    return formatToken(marks);
  }

  /** Gives the session's own writes their positions. It costs nothing if there are none. */
  async locate(): Promise<void> {
    await Promise.all(this.#unplaced().map(([host, { tracker }]) => host.locate(tracker)));
  }

  /** Has the next `locate` ask the primary afresh, so that its answer also covers what others have written since. */
  forgetPositions(): void {
    for (const { tracker } of this.parts.values())
      if (tracker.active && tracker.writer !== undefined) tracker.recordWrite(tracker.writer, nowMs());
  }

  /** Whether `locate` has anything to do. */
  get unlocated(): boolean {
    return this.#unplaced().length > 0;
  }

  /** Without I/O: a write that was not located has no position. Marks of databases that it never met pass through. */
  marks(dropSpent: boolean): Marks {
    const marks = new Map<string, Mark>(this.#released ? [] : this.#marks);
    for (const host of this.parts.keys()) {
      const { tracker } = this.part(host);
      let mark = tracker.toMark();
      if (dropSpent && mark) {
        if (host.isSpent(tracker)) mark = undefined;
        // Others' writes are no reason to send a client a cookie, or to change its own.
        else if (!tracker.active && !host.instance.shared.blank) mark = marks.get(host.key);
      }
      if (mark) marks.set(host.key, mark);
      else marks.delete(host.key);
    }
    return marks;
  }

  /** The token keys of the databases that it has met. */
  get databaseKeys(): string[] {
    return [...this.parts.keys()].map(({ key }) => key);
  }

  /** Whether `save` has anything to do. */
  get unsaved(): boolean {
    return this.#id !== undefined && [...this.parts].some(([host, { tracker }]) => this.#isUnsaved(host, tracker));
  }

  /** Stores the session's writes under its id. Never rejects. */
  async save(): Promise<void> {
    const id = this.#id;
    if (id === undefined || !this.unsaved) return;
    const due = [...this.parts].filter(([host, { tracker }]) => this.#isUnsaved(host, tracker));
    const saves = due.map(async ([host, { tracker }]) => {
      const { version } = tracker;
      if (tracker.unplacedSinceMs !== undefined) await host.locate(tracker);
      const mark = tracker.toMark();
      if (mark) await host.store.save(id, mark);
      this.#savedVersions.set(host, version);
    });
    await Promise.all(saves);
  }

  #unplaced(): [SessionHost, SessionPart][] {
    return [...this.parts].filter(([, { tracker }]) => tracker.active && tracker.unplacedSinceMs !== undefined);
  }

  #isUnsaved(host: SessionHost, tracker: WriteTracker): boolean {
    return tracker.active && this.#savedVersions.get(host) !== tracker.version;
  }

  /** A worker that starts each round from inside the last would otherwise keep all its rounds alive. */
  #skipEndedParents(): void {
    while (this.parent?.ended) this.parent = this.parent.parent;
  }

  /** Its own part, and those of the sessions around it. */
  #partsUpwards(host: SessionHost): SessionPart[] {
    const parts: SessionPart[] = [];
    for (let state: SessionState | undefined = this; state; state = state.parent) parts.push(state.part(host));
    return parts;
  }

  #inTransaction(host: SessionHost): boolean {
    const isOpen = ({ openTransactions }: SessionPart): boolean => openTransactions > 0;
    return this.#around.inTransaction?.(host) === true || this.#partsUpwards(host).some(isOpen);
  }

  #wrote(host: SessionHost, node: string, atMs: number, found: WritePosition | undefined): void {
    const { instance } = host;
    for (let state: SessionState | undefined = this; state; state = state.parent) {
      state.part(host).noteWrite(node, atMs, found);
      state.changed = true;
      const isLate = state.tokenIsSent && atMs - (state.endedAtMs ?? atMs) < LATE_WRITE_MS;
      if (isLate) instance.shared.recordWrite(node, atMs, found);
    }
    if (this.ended) instance.part.recordWrite(node, atMs, found);
    else instance.part.noteWrite(node, atMs, found);
  }

  #beganTransaction(host: SessionHost): () => void {
    const parts = this.#partsUpwards(host);
    for (const part of parts) part.openTransactions++;
    return (): void => {
      for (const part of parts) part.openTransactions--;
    };
  }

  #createPart(host: SessionHost): SessionPart {
    const part = new SessionPart(host.stickyMs, true, {
      wrote: (node, atMs, found) => this.#wrote(host, node, atMs, found),
      beganTransaction: () => this.#beganTransaction(host),
    });
    this.parts.set(host, part);
    const { tracker } = part;
    const { writesOnly, sessionless } = this.#around;
    const outer = this.parent?.part(host);
    const whole = writesOnly ? undefined : outer;
    const atMs = nowMs();
    part.heardCount = host.instance.heardCount;
    if (this.#cache) part.cache = new QueryCache();
    if (host.pinsReplica) part.pins = new ReplicaPins(whole?.pins);
    if (whole) {
      part.settings = whole.settings;
      tracker.inherit(whole.tracker);
    } else if (outer) tracker.absorb(outer.tracker, atMs);
    if (!this.#released) {
      const mark = findMark(this.#marks, host.key);
      if (mark) tracker.adopt(mark, atMs);
      if (!whole) absorbUnspent(part, host, host.instance.shared, atMs);
      if (sessionless && !whole) absorbUnspent(part, host, host.instance.sessionless, atMs);
      const ids = [...(whole?.loadStored ? whole.storedIds : []), ...(this.#id === undefined ? [] : [this.#id])];
      if (ids.length > 0) loadLazily(part, host, [...new Set(ids)].slice(-MAX_STORED_IDS));
    }
    if (this.#stuck) tracker.stickToPrimary(this.#stuck.persist, atMs);
    return part;
  }
}

/** Once every replica has the instance's writes they are forgotten, and cost later sessions nothing. */
function absorbUnspent(part: SessionPart, host: SessionHost, writes: WriteTracker, atMs: number): void {
  if (writes.blank) return;
  if (host.isSpent(writes)) writes.release();
  else part.tracker.absorb(writes, atMs);
}

/** At the first read, so that a session without reads costs no look-up. */
function loadLazily(part: SessionPart, host: SessionHost, ids: readonly string[]): void {
  const { tracker } = part;
  const load = async (): Promise<void> => {
    try {
      const marks = await Promise.all(ids.map((id) => host.store.load(id)));
      for (const mark of marks) if (mark && part.loadStored) tracker.adopt(mark, nowMs());
    } catch {
      tracker.stickToPrimary(false, nowMs());
    }
    part.loadStored = undefined;
  };
  let loading: Promise<void> | undefined;
  part.storedIds = ids;
  part.loadStored = (): Promise<void> => {
    loading ??= load();
    return loading;
  };
}
