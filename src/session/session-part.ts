import { nowMs } from '../base/clock.js';
import type { Node } from '../cluster/node/node.js';
import { type SessionSetting, SettingList } from '../engines/setting-list.js';
import type { QueryCache } from './query-cache.js';
import { WriteTracker } from './write-tracker.js';

/** Someone whose `SET` statements are replayed on each connection that they get. */
export interface SettingOwner {
  readonly settings: SettingList;
  addSetting(setting: SessionSetting): void;
}

/** What one session holds for one database. Outside any session, the instance has one of its own. */
export class SessionPart implements SettingOwner {
  readonly tracker: WriteTracker;
  readonly isSession: boolean;
  settings: SettingList = SettingList.EMPTY;
  cache: QueryCache | undefined;
  /** Set until the marks stored under the session's id have been asked for and taken in. */
  loadStored: (() => Promise<void>) | undefined;
  /** For `routing.pinReplica`, by pool. */
  pins: Map<string, { readonly node: Node; readonly leave: boolean }> | undefined;
  readonly #parent: SessionPart | undefined;

  /** A nested session starts with what the outer one has, and the outer one sees its writes. */
  constructor(stickyMs: number, isSession: boolean, parent?: SessionPart) {
    this.tracker = new WriteTracker(stickyMs, isSession);
    this.isSession = isSession;
    this.#parent = parent;
    if (!parent) return;
    this.settings = parent.settings;
    this.tracker.inherit(parent.tracker);
  }

  recordWrite(node: string, atMs: number = nowMs()): void {
    for (let part: SessionPart | undefined = this; part; part = part.#parent) {
      part.tracker.recordWrite(node, atMs);
      part.cache?.clear();
    }
  }

  addSetting(setting: SessionSetting): void {
    this.settings = this.settings.with(setting);
    this.cache?.clear();
  }
}
