import { ReplicatedDatabaseError } from '../base/errors.js';
import { processWide } from '../base/process-wide.js';
import type { SettingChange } from '../sql/statement.js';
import type { Command } from './command.js';

const MAX_SETTINGS = 100;

export interface SessionSetting {
  readonly command: Command;
  readonly change: SettingChange;
  readonly key: string;
}

export function toSetting(command: Command, change: SettingChange): SessionSetting {
  const key = JSON.stringify([command.sql, command.values], (_, value) =>
    typeof value === 'bigint' ? `${value}n` : value,
  );
  // The values are sent again later, when the caller may have changed its own list.
  const values = Array.isArray(command.values) ? [...command.values] : command.values;
  return { command: { ...command, values }, change, key };
}

/** The `SET` statements of a session or a client, in the order in which to replay them. Immutable. */
export class SettingList {
  static readonly EMPTY: SettingList = processWide('noSettings', () => new SettingList([]));
  readonly entries: readonly SessionSetting[];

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
    return later.entries.length === 0 ? this : new SettingList([...this.entries, ...later.entries]);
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
