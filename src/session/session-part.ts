import { nowMs } from '../base/clock.js';
import { type SessionSetting, SettingList } from '../engines/setting-list.js';
import type { QueryCache } from './query-cache.js';
import type { ReplicaPins } from './replica-pins.js';
import { type WritePosition, WriteTracker } from './write-tracker.js';

/** Someone whose `SET` statements are replayed on each connection that they get. */
export interface SettingOwner {
  readonly settings: SettingList;
  addSetting(setting: SessionSetting): void;
}

/** Passes on what happens in a part to all whom it concerns, that part included. */
export interface PartOwner {
  wrote(node: string, atMs: number, found: WritePosition | undefined): void;
  /** Returns the function to call when the transaction has ended. */
  beganTransaction?(): () => void;
}

/** What one session holds for one database. Outside any session, the instance has one of its own. */
export class SessionPart implements SettingOwner {
  readonly tracker: WriteTracker;
  readonly isSession: boolean;
  settings: SettingList = SettingList.EMPTY;
  cache: QueryCache | undefined;
  /** Set until the marks stored under `storedIds` have been asked for and taken in. */
  loadStored: (() => Promise<void>) | undefined;
  storedIds: readonly string[] = [];
  /** Set in a session, with `routing.pinReplica`. */
  pins: ReplicaPins | undefined;
  /** Those that may write, of nested sessions too. */
  openTransactions = 0;
  /** The `InstanceWrites.heardCount` that it has taken in. */
  heardCount = 0;
  readonly #owner: PartOwner | undefined;

  constructor(stickyMs: number, isSession: boolean, owner?: PartOwner) {
    this.tracker = new WriteTracker(stickyMs, isSession);
    this.isSession = isSession;
    this.#owner = owner;
  }

  /** A write of this part's own caller. */
  recordWrite(node: string, atMs: number = nowMs(), found?: WritePosition): void {
    this.#owner?.wrote(node, atMs, found);
  }

  /** A write that this part's reads must see. */
  noteWrite(node: string, atMs: number, found?: WritePosition): void {
    this.tracker.recordWrite(node, atMs, found);
    this.pins?.recordWrite(node, atMs, found);
    this.cache?.clear();
  }

  /** Others' writes that this part's reads must see. */
  absorb(writes: WriteTracker, atMs: number): void {
    this.tracker.absorb(writes, atMs);
    if (writes.writer !== undefined) this.pins?.recordWrite(writes.writer, atMs);
    this.cache?.clear();
  }

  beginTransaction(): (() => void) | undefined {
    return this.#owner?.beganTransaction?.();
  }

  addSetting(setting: SessionSetting): void {
    this.settings = this.settings.with(setting);
    this.cache?.clear();
  }
}
