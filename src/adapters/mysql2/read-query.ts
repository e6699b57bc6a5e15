import type { EventEmitter } from 'node:events';
import { invalidArgument } from '../../database/arguments.js';
import type { Command } from '../../engines/command.js';
import type { Callback } from '../../engines/mysql/wire.js';
import type { DriverConfig } from '../stand-in/driver-adapter.js';

export interface Query {
  /** With the caller's own values, which may yet change. */
  readonly command: Command;
  readonly timeoutMs: number | undefined;
  readonly callback: Callback | undefined;
  /** The object from `mysql.createQuery`, if the caller has made one. */
  readonly handle?: EventEmitter | undefined;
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
  if (typeof first === 'string')
    return { command: { sql: first, values: listed, options: defaults, binary }, timeoutMs: undefined, callback };
  const { sql, values, timeout, ...own } = (first ?? {}) as Record<string, unknown>;
  if (typeof sql !== 'string') throw invalidArgument(`The SQL must be text, not ${typeof sql}`);
  if (own._queryOptions) {
    const made = readQuery({ ...own._queryOptions, sql, values }, own.onResult, undefined, binary, defaults);
    return { ...made, handle: first as EventEmitter };
  }
  // Only the mariadb driver has this option. Its results have another shape, which Prisma would misread in silence.
  if ('autoJsonMap' in own)
    throw invalidArgument("Prisma's MariaDB adapter cannot use a mysql2 pool. Give it createMariaDbPool(db)");
  const options: Record<string, unknown> = { ...defaults };
  for (const name in own) if (own[name] !== undefined) options[name] = own[name];
  // As in mysql2, `true` means the connection's own function.
  if (own.typeCast === true && typeof defaults?.typeCast === 'function') options.typeCast = defaults.typeCast;
  // The two methods differ in which values win.
  const chosen = binary ? values || listed : listed === undefined ? values : listed;
  return { command: { sql, values: chosen, options, binary }, timeoutMs: Number(timeout) || undefined, callback };
}
