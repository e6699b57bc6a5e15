import type { Command } from '../engines/command.js';
import { mayLiftReadOnly } from '../engines/connection.js';
import type { SessionSetting, SettingList } from '../engines/setting-list.js';
import type { SettingChange } from '../sql/statement.js';

/** The driver writes the next statement by these, so it must have seen their answer first. */
const READ_BY_DRIVER = /names|char|encoding|collation|sql_mode|conforming/;
/** PostgreSQL's settings that take effect at once, and that RESET puts back without touching another. */
const SELF_CONTAINED = /^(?:[a-z_]\w*\.[a-z_]\w*|role|search_path|timezone|application_name)$/;

/** The statements that take a connection from one list of settings to another. */
export interface SettingSteps {
  readonly commands: readonly Command[];
  /** A statement may be sent behind them without waiting. */
  readonly shareFlight: boolean;
  /** They also do their work inside that statement's own transaction. */
  readonly shareTransaction: boolean;
}

export const NO_STEPS: SettingSteps = { commands: [], shareFlight: true, shareTransaction: true };

export interface StepOptions {
  /** RESET gives back what a new connection has: PostgreSQL without a pooler or `onConnect`. */
  readonly canReset: boolean;
  /** A SET that follows at once, so that what it overrides need not be undone. */
  readonly upcoming?: SettingChange | undefined;
}

/** Undefined if only a reset of the connection is sure to remove what `from` has and `to` lacks. */
export function settingSteps(
  from: SettingList | undefined,
  to: SettingList,
  { canReset, upcoming }: StepOptions,
): SettingSteps | undefined {
  if (from === to) return NO_STEPS;
  if (!from) return undefined;
  let shared = 0;
  while (shared < from.entries.length && from.entries[shared]?.key === to.entries[shared]?.key) shared++;
  const missing = to.entries.slice(shared);
  const leftOver = namesOf(from.entries.slice(shared));
  if (!leftOver) return undefined;
  if (leftOver.length === 0 && missing.length === 0) return NO_STEPS;
  if (leftOver.length > 0 && (upcoming?.relative || missing.some(({ change }) => change.relative))) return undefined;

  const set = namesOf(missing);
  const stale = [...new Set(leftOver)].filter((name) => !set?.includes(name) && !upcoming?.names?.includes(name));
  if (stale.length > 0) {
    const kept = namesOf(to.entries.slice(0, shared));
    if (!canReset || !kept || stale.some((name) => !SELF_CONTAINED.test(name) || kept.includes(name))) return undefined;
  }
  const resets = stale.map((name) => ({ sql: `RESET "${name}"`, values: undefined }));
  const shareFlight = missing.every(({ command, change }) => mayShareFlight(command, change));
  return {
    commands: [...resets, ...missing.map(({ command }) => command)],
    shareFlight,
    // A text of several statements cannot be sent inside another's transaction.
    shareTransaction:
      shareFlight &&
      set?.every((name) => SELF_CONTAINED.test(name)) === true &&
      missing.every(({ command }) => !/;\s*\S/.test(command.sql)),
  };
}

export function mayShareFlight({ sql }: Command, { names }: SettingChange): boolean {
  return names !== undefined && !names.some((name) => READ_BY_DRIVER.test(name)) && !mayLiftReadOnly(sql);
}

/** Undefined if one of them does not say. */
function namesOf(settings: readonly SessionSetting[]): string[] | undefined {
  if (settings.some(({ change }) => !change.names)) return undefined;
  return settings.flatMap(({ change }) => change.names ?? []);
}
