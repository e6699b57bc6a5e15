import { invalidArgument } from '../../database/arguments.js';
import type { Command } from '../../engines/command.js';
import type { Callback } from '../../engines/mysql/wire.js';
import type { DriverConfig } from '../stand-in/driver-adapter.js';
import { copyValues } from '../stand-in/request.js';

export interface Query {
  readonly command: Command;
  readonly timeoutMs: number | undefined;
  readonly callback: Callback | undefined;
}

/** Reads the forms of arguments that `query` and, with `binary`, `execute` take. */
export function readQuery(
  first: unknown,
  second: unknown,
  third: Callback | undefined,
  binary: boolean,
  defaults: DriverConfig | undefined,
): Query {
  const callback = typeof second === 'function' ? (second as Callback) : third;
  const listed = typeof second === 'function' ? undefined : second;
  if (typeof first === 'string') {
    const command = { sql: first, values: copyValues(listed), options: defaults, binary };
    return { command, timeoutMs: undefined, callback };
  }
  const { sql, values, timeout, ...own } = (first ?? {}) as Record<string, unknown>;
  if (typeof sql !== 'string') throw invalidArgument(`The SQL must be text, not ${typeof sql}`);
  const options: Record<string, unknown> = { ...defaults };
  for (const name in own) if (own[name] !== undefined) options[name] = own[name];
  // As in mysql2, `true` means the connection's own function.
  if (own.typeCast === true && typeof defaults?.typeCast === 'function') options.typeCast = defaults.typeCast;
  // The two methods differ in which values win.
  const chosen = binary ? values || listed : listed === undefined ? values : listed;
  return {
    command: { sql, values: copyValues(chosen), options, binary },
    timeoutMs: Number(timeout) || undefined,
    callback,
  };
}
