import { nowMs } from '../base/clock.js';
import type { Node } from '../cluster/node/node.js';
import type { ConsistencyMode } from '../config/settings.js';
import { type SessionSetting, SettingList } from '../engines/setting-list.js';
import type { QueryCache } from './query-cache.js';
import type { ReplicaPins } from './replica-pins.js';
import { WriteTracker } from './write-tracker.js';

/** Someone whose `SET` statements are replayed on each connection that they get. */
export interface SettingOwner {
  readonly settings: SettingList;
  addSetting(setting: SessionSetting): void;
}

/** Passes on what happens in a part to all whom it concerns, that part included. */
export interface PartOwner {
  wrote(node: string, atMs: number): void;
  /** Returns the function to call when the transaction has ended. */
  beganTransaction?(): () => void;
}

/** What a replica must have to serve a read, and how that is shown. */
export interface Requirement {
  readonly tracker: WriteTracker;
  readonly mode: ConsistencyMode;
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
  recordWrite(node: string, atMs: number = nowMs()): void {
    this.#owner?.wrote(node, atMs);
  }

  /** A write that this part's reads must see. */
  noteWrite(node: string, atMs: number): void {
    this.tracker.recordWrite(node, atMs);
    this.pins?.recordWrite(node, atMs);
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

  /** The session's writes; with pins, also what it has read on other nodes than these. It changes nothing. */
  requirement(replicas: readonly Node[], mode: ConsistencyMode): Requirement {
    const { tracker } = this;
    const needsPrimary = tracker.pinned || (mode === 'sticky' && tracker.sticky);
    const seen = needsPrimary ? undefined : this.pins?.unseenBy(replicas);
    return seen ? { tracker: seen, mode: 'causal' } : { tracker, mode };
  }

  addSetting(setting: SessionSetting): void {
    this.settings = this.settings.with(setting);
    this.cache?.clear();
  }
}
