import { nowMs } from '../../base/clock.js';
import { RecentCache } from '../../base/recent-cache.js';
import type { SettingList } from '../../engines/setting-list.js';
import type { Call } from '../../execution/call.js';
import { KNOWN_SETTING_TRUST_MS } from './time-limits.js';

const MAX_KNOWN = 500;
const MAX_KNOWN_CHARS = 200_000;
/** Whether these are allowed is for the server to say each time. */
const PRIVILEGES = /\b(?:role|authorization|session_authorization)\b/i;

export interface KnownSetting {
  /** The client's settings after it. */
  readonly settings: SettingList;
  readonly answer: unknown;
  acceptedAtMs: number;
}

/**
 * The `SET` statements that servers have lately accepted from the clients of one stand-in. An ORM sends the same ones on
 * each client: the later clients need no round trip, and all end up with one list, which compares by identity.
 */
export class KnownSettings {
  readonly #known = new RecentCache<KnownSetting>(MAX_KNOWN, MAX_KNOWN_CHARS);
  readonly #listIds = new WeakMap<SettingList, number>();
  #lastListId = 0;

  /** Undefined if the call's outcome may depend on more than its text and the client's `earlier` settings. */
  keyOf({ command: { sql, values }, plan: { statement }, context }: Call, earlier: SettingList): string | undefined {
    const { setting, functions, tables } = statement;
    const hasValues = values !== undefined && !(Array.isArray(values) && values.length === 0);
    if (!setting || setting.relative || hasValues || functions.length > 0 || tables.length > 0) return undefined;
    if (context.part.settings.entries.length > 0 || !/^\s*set\s/i.test(sql) || PRIVILEGES.test(sql)) return undefined;
    if (!this.#listIds.has(earlier)) this.#listIds.set(earlier, ++this.#lastListId);
    return `${this.#listIds.get(earlier)} ${context.variant?.key ?? ''} ${sql}`;
  }

  recall(key: string): Pick<KnownSetting, 'settings' | 'answer'> | undefined {
    const known = this.#known.get(key);
    if (!known || nowMs() - known.acceptedAtMs > KNOWN_SETTING_TRUST_MS) return undefined;
    return { settings: known.settings, answer: copyAnswer(known.answer) };
  }

  /** Returns the list that equal clients share. */
  learn(key: string, settings: SettingList, answer: unknown): SettingList {
    const known = this.#known.get(key) ?? { settings, answer: copyAnswer(answer), acceptedAtMs: 0 };
    known.acceptedAtMs = nowMs();
    this.#known.set(key, known);
    return known.settings;
  }
}

/** Of a statement that returns no rows. ORMs change the results that they get. */
function copyAnswer(answer: unknown): unknown {
  if (Array.isArray(answer)) return answer.map(copyAnswer);
  if (typeof answer !== 'object' || answer === null) return answer;
  const copy = Object.create(Object.getPrototypeOf(answer));
  for (const [name, value] of Object.entries(answer)) copy[name] = Array.isArray(value) ? [...value] : value;
  return copy;
}
