import { nowMs } from '../base/clock.js';
import type { Mark, MarkStore } from './mark.js';
import { QueryCache } from './query-cache.js';
import type { Session, SessionOptions } from './session.js';
import { SessionPart } from './session-part.js';
import { findMark, formatToken, type Marks, parseToken } from './token.js';
import type { WriteTracker } from './write-tracker.js';

/** One database, as a session sees it. */
export interface SessionHost {
  /** Its key in tokens. */
  readonly key: string;
  readonly stickyMs: number;
  readonly store: MarkStore;
  /** Looks up the position of the tracker's writes, if it can. Never rejects. */
  locate(tracker: WriteTracker): Promise<void>;
  isSpent(tracker: WriteTracker): boolean;
}

/** A session. It gains a part for each database that it meets, so that one token serves shards too. */
export class SessionState implements Session {
  readonly #parts = new Map<SessionHost, SessionPart>();
  readonly #savedVersions = new Map<SessionHost, number>();
  readonly #marks: Marks;
  readonly #id: string | undefined;
  readonly #cache: boolean;
  readonly #parent: SessionState | undefined;
  #stuck: { readonly persist: boolean } | undefined;
  #released = false;

  constructor({ token, id, cache }: SessionOptions, parent?: SessionState) {
    this.#marks = parseToken(token);
    this.#id = id === undefined || id === null || id === '' ? undefined : String(id);
    this.#cache = cache === true;
    this.#parent = parent;
    // Taken now, before a sibling session has passed its writes up.
    if (parent) for (const host of parent.#parts.keys()) this.part(host);
  }

  part(host: SessionHost): SessionPart {
    return this.#parts.get(host) ?? this.#createPart(host);
  }

  stickToPrimary({ persist = false }: { persist?: boolean | undefined } = {}): void {
    this.#stuck = { persist };
    for (const { tracker } of this.#parts.values()) tracker.stickToPrimary(persist, nowMs());
  }

  release(): void {
    this.#stuck = undefined;
    this.#released = true;
    for (const part of this.#parts.values()) {
      part.tracker.release();
      part.loadStored = undefined;
    }
  }

  nextReplica(): void {
    for (const { pins } of this.#parts.values()) {
      for (const [pool, { node }] of pins ?? []) pins?.set(pool, { node, leave: true });
    }
  }

  async token(): Promise<string> {
    await Promise.all([...this.#parts.values()].map((part) => part.loadStored?.()));
    await this.locate();
    return formatToken(this.marks(false));
  }

  /** Gives the session's own writes their positions. It costs nothing if there are none. */
  async locate(): Promise<void> {
    await Promise.all(this.#unplaced().map(([host, { tracker }]) => host.locate(tracker)));
  }

  /** Whether `locate` has anything to do. */
  get unlocated(): boolean {
    return this.#unplaced().length > 0;
  }

  /** Without I/O: a write that was not located has no position. Marks of databases that it never met pass through. */
  marks(dropSpent: boolean): Marks {
    const marks = new Map<string, Mark>(this.#released ? [] : this.#marks);
    for (const host of this.#parts.keys()) {
      const spent = dropSpent && host.isSpent(this.part(host).tracker);
      const mark = spent ? undefined : this.part(host).tracker.toMark();
      if (mark) marks.set(host.key, mark);
      else marks.delete(host.key);
    }
    return marks;
  }

  /** The token keys of the databases that it has met. */
  get databaseKeys(): string[] {
    return [...this.#parts.keys()].map(({ key }) => key);
  }

  /** Whether `save` has anything to do. */
  get unsaved(): boolean {
    return this.#id !== undefined && [...this.#parts].some(([host, { tracker }]) => this.#isUnsaved(host, tracker));
  }

  /** Stores the session's writes under its id. Never rejects. */
  async save(): Promise<void> {
    const id = this.#id;
    if (id === undefined || !this.unsaved) return;
    const due = [...this.#parts].filter(([host, { tracker }]) => this.#isUnsaved(host, tracker));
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
    return [...this.#parts].filter(([, { tracker }]) => tracker.active && tracker.unplacedSinceMs !== undefined);
  }

  #isUnsaved(host: SessionHost, tracker: WriteTracker): boolean {
    return tracker.active && this.#savedVersions.get(host) !== tracker.version;
  }

  #createPart(host: SessionHost): SessionPart {
    const part = new SessionPart(host.stickyMs, true, this.#parent?.part(host));
    this.#parts.set(host, part);
    if (this.#cache) part.cache = new QueryCache();
    if (!this.#released) {
      const mark = findMark(this.#marks, host.key);
      if (mark) part.tracker.adopt(mark, nowMs());
      const id = this.#id;
      const outer = this.#parent?.part(host);
      if (id !== undefined || outer?.loadStored) this.#loadLazily(part, host, id, outer);
    }
    if (this.#stuck) part.tracker.stickToPrimary(this.#stuck.persist, nowMs());
    return part;
  }

  /** At the first read, so that a session without reads costs no look-up. */
  #loadLazily(part: SessionPart, host: SessionHost, id: string | undefined, outer: SessionPart | undefined): void {
    const { tracker } = part;
    const inherits = outer?.loadStored !== undefined;
    const load = async (): Promise<void> => {
      await outer?.loadStored?.();
      try {
        const marks = [
          inherits ? outer?.tracker.toMark() : undefined,
          id === undefined ? undefined : await host.store.load(id),
        ];
        for (const mark of marks) if (mark && part.loadStored) tracker.adopt(mark, nowMs());
        if (inherits && outer?.tracker.pinned) tracker.stickToPrimary(false, nowMs());
      } catch {
        tracker.stickToPrimary(false, nowMs());
      }
      part.loadStored = undefined;
    };
    let loading: Promise<void> | undefined;
    part.loadStored = (): Promise<void> => {
      loading ??= load();
      return loading;
    };
  }
}
