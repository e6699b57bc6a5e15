import { toError } from '../../base/errors.js';
import type { Command, Done } from '../../engines/command.js';
import type { Connection } from '../../engines/connection.js';
import type { NativeClient } from '../../engines/mysql/wire.js';
import type { Work } from '../../execution/call.js';
import type { DriverConfig } from '../stand-in/driver-adapter.js';
import { copyPlain, NOT_PLAIN } from '../stand-in/plain-values.js';

const STATUS_NO_BACKSLASH_ESCAPES = 0x200;

/** The part of a mysql2 connection that puts values into a statement. */
export interface Formatter {
  serverStatus: number;
  format(sql: string, values: unknown, namedPlaceholders: unknown): string;
}

export type Send = (connection: Connection, command: Command, done: Done) => void;

/** A statement with its values in it, for a server that takes a backslash as an escape and for one that does not. */
interface Texts {
  readonly escaping: string;
  readonly literal: string | Error;
}

/** One statement, with its values and its connection's options as they were at the call. */
export class CapturedStatement {
  /** Never has the values in its text, which is classified and logged. */
  readonly command: Command;
  readonly #formatter: Formatter;
  readonly #overrides: DriverConfig | undefined;
  readonly #texts: Texts | undefined;

  /** Throws what mysql2 would for values that it cannot format. */
  constructor(formatter: Formatter, command: Command, overrides: DriverConfig | undefined) {
    this.#formatter = formatter;
    this.#overrides = overrides;
    const copy = copyPlain(command.values);
    if (copy !== NOT_PLAIN) this.command = copy === command.values ? command : { ...command, values: copy };
    else if (command.binary) this.command = { ...command, values: captureParameters(command.values) };
    else {
      this.command = command;
      this.#texts = formatBothWays(formatter, command);
    }
  }

  /** Any connection, shared or not, can send the command as it is. */
  get ordinary(): boolean {
    return !this.#overrides && !this.#texts;
  }

  /** mysql2's `query.sql`. */
  get text(): string {
    if (this.command.binary) return this.command.sql;
    return this.#texts?.escaping ?? format(this.#formatter, this.command);
  }

  /** For what is sent without `through`, as a replayed `SET` is: with its values in its text, if any server reads them alike. */
  toStandalone(): Command {
    if (!this.#overrides || this.command.binary) return this.command;
    const { escaping, literal } = this.#texts ?? formatBothWays(this.#formatter, this.command);
    return escaping === literal ? withText(this.command, escaping) : this.command;
  }

  /** Lets `send` run on a real connection that has the virtual one's options for as long. */
  through(send: Send): Work {
    if (this.ordinary) return (connection, done) => send(connection, this.command, done);
    return (connection, done) => {
      const { config, serverStatus = 0 } = connection.native as NativeClient;
      const texts = this.#texts;
      const text = serverStatus & STATUS_NO_BACKSLASH_ESCAPES ? texts?.literal : texts?.escaping;
      if (text instanceof Error) return done(text);
      const overrides = texts ? { ...this.#overrides, queryFormat: undefined } : { ...this.#overrides };
      const before = Object.keys(overrides).map((name) => [name, Reflect.get(config, name)]);
      Object.assign(config, overrides);
      send(connection, text === undefined ? this.command : withText(this.command, text), (error, answer) => {
        Object.assign(config, Object.fromEntries(before));
        done(error, answer);
      });
    };
  }
}

function withText({ options }: Command, sql: string): Command {
  return { sql, values: undefined, options: { ...options, namedPlaceholders: false } };
}

function format(formatter: Formatter, { sql, values, options }: Command): string {
  return formatter.format(sql, values === undefined ? [] : values, options?.namedPlaceholders);
}

/** Only the real connection knows its `sql_mode`, and a value that is escaped for the wrong one can end its quotes. */
function formatBothWays(formatter: Formatter, command: Command): Texts {
  const { serverStatus } = formatter;
  let escaping: string | undefined;
  try {
    formatter.serverStatus = 0;
    escaping = format(formatter, command);
    formatter.serverStatus = STATUS_NO_BACKSLASH_ESCAPES;
    return { escaping, literal: escaping.includes('\\') ? format(formatter, command) : escaping };
  } catch (error) {
    if (escaping === undefined) throw error;
    return { escaping, literal: toError(error) };
  } finally {
    formatter.serverStatus = serverStatus;
  }
}

/** For `execute`, by position or by name. */
function captureParameters(values: unknown): unknown {
  if (Array.isArray(values)) return values.map(captureParameter);
  if (typeof values !== 'object' || values === null) return values;
  return Object.fromEntries(Object.entries(values).map(([name, value]) => [name, captureParameter(value)]));
}

/** Of the objects that are not plain, mysql2 sends those as JSON that can be, and refuses or unwraps the others. */
function captureParameter(value: unknown): unknown {
  const copy = copyPlain(value);
  if (copy !== NOT_PLAIN) return copy;
  const { constructor: kind = Object, toJSON } = value as { constructor?: unknown; toJSON?: unknown };
  if (value instanceof Date || !(Array.isArray(value) || kind === Object || typeof toJSON === 'function')) return value;
  const json = JSON.stringify(value);
  return { toJSON: () => JSON.parse(json) };
}
