import { ReplicatedDatabaseError } from '../base/errors.js';
import { processWide } from '../base/process-wide.js';
import type { SettingChange } from '../sql/statement.js';
import type { Command } from './command.js';
import { takeSnapshot } from './value-snapshot.js';

const MAX_SETTINGS = 100;

export interface SessionSetting {
  readonly command: Command;
  readonly change: SettingChange;
  readonly key: string;
}

/** The command with its values as they are now. A setting is sent again later, when the caller may have changed them. */
export function captureValues(command: Command): Command {
  return { ...command, values: takeSnapshot(command.values).value };
}

export function toSetting(command: Command, change: SettingChange): SessionSetting {
  const { sql, binary, options } = command;
  const values = takeSnapshot(command.values);
  // These decide how mysql2 writes a value.
  const style = [Boolean(binary), options?.timezone, options?.stringifyObjects, options?.namedPlaceholders];
  return { command: { ...command, values: values.value }, change, key: JSON.stringify([sql, values.key, style]) };
}

/** The `SET` statements of a session or a client, in the order in which to replay them. Immutable. */
export class SettingList {
  static readonly EMPTY: SettingList = processWide('noSettings', () => new SettingList([]));
  readonly entries: readonly SessionSetting[];
  /** The last `concat`, which a session repeats for each of its statements. */
  #joined: { readonly later: SettingList; readonly list: SettingList } | undefined;

  private constructor(entries: readonly SessionSetting[]) {
    this.entries = entries;
  }

  with(setting: SessionSetting): SettingList {
    // An earlier value stays while a later statement builds on it.
    const lastRelative = [...this.entries, setting].findLastIndex(({ change }) => change.relative);
    const kept = this.entries.filter((earlier, index) => index <= lastRelative || !overrides(setting, earlier));
    if (kept.length >= MAX_SETTINGS) {
      const message = `A session or client can replay at most ${MAX_SETTINGS} SET statements. Move lasting ones to onConnect`;
      throw new ReplicatedDatabaseError('INVALID_ARGUMENT', message);
    }
    return new SettingList([...kept, setting]);
  }

  concat(later: SettingList): SettingList {
    if (this.entries.length === 0) return later;
    if (later.entries.length === 0) return this;
    if (this.#joined?.later !== later)
      this.#joined = { later, list: new SettingList([...this.entries, ...later.entries]) };
    return this.#joined.list;
  }

  /** What a connection with `applied` still needs; undefined if it has something that this list lacks. */
  missingFrom(applied: SettingList | undefined): readonly SessionSetting[] | undefined {
    if (!applied?.entries.every(({ key }, index) => this.entries[index]?.key === key)) return undefined;
    return this.entries.slice(applied.entries.length);
  }
}

function overrides(later: SessionSetting, earlier: SessionSetting): boolean {
  const { names } = later.change;
  if (later.key === earlier.key) return true;
  return names !== undefined && earlier.change.names?.every((name) => names.includes(name)) === true;
}
