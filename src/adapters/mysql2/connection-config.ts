import type { ClientConfig } from '../stand-in/client-config.js';
import type { DriverConfig } from '../stand-in/driver-adapter.js';
import type { StandIn } from '../stand-in/stand-in.js';
import { MYSQL_ADAPTER, untyped } from './driver-adapter.js';

/** mysql2 reads these from `connection.config` for each statement, but takes them with no query. */
const CONNECTION_OPTIONS = ['timezone', 'bigNumberStrings', 'stringifyObjects', 'noBackslashEscapes', 'queryFormat'];
const SHOWN_OPTIONS = [
  ...MYSQL_ADAPTER.perQueryOptions,
  ...Object.keys(MYSQL_ADAPTER.handshakeOptions),
  ...['host', 'port', 'socketPath', 'user', 'database', 'trace', 'gracefulEnd'],
];

/** What a statement is sent with. */
export interface StatementConfig {
  readonly perQuery: DriverConfig | undefined;
  /** What the real connection's `config` has to say while the statement runs. */
  readonly overrides: DriverConfig | undefined;
}

/** A `config` as users see and change it, and what follows from their changes. */
export class LiveConfig {
  /** The driver's own view of the options, which its promise wrappers and its escaping read. */
  readonly shown: DriverConfig;
  readonly #original: DriverConfig;
  readonly #unchanged: StatementConfig;

  private constructor(shown: DriverConfig, original: DriverConfig, unchanged: StatementConfig) {
    this.shown = Object.assign(Object.create(Object.getPrototypeOf(shown)), shown);
    this.#original = original;
    this.#unchanged = unchanged;
  }

  static from({ core }: StandIn, { given, perQuery }: ClientConfig): LiveConfig {
    const endpoint = core.cluster.nodes[0]?.settings.endpoint;
    const { host, port, socketPath } = endpoint ?? {};
    const address = { host, port, socketPath, ...(endpoint && MYSQL_ADAPTER.loginOf(endpoint)) };
    const merged: DriverConfig = { ...endpoint?.driverOptions, ...given, ...address };
    const known = SHOWN_OPTIONS.filter((name) => merged[name] !== undefined);
    const original = new untyped.ConnectionConfig(Object.fromEntries(known.map((name) => [name, merged[name]])));
    return new LiveConfig(original, original, { perQuery, overrides: undefined });
  }

  /** For a pool's new connection, which starts with the pool's changes. */
  fork(): LiveConfig {
    return new LiveConfig(this.shown, this.#original, this.#unchanged);
  }

  current(): StatementConfig {
    const perQuery = this.#changesAmong(MYSQL_ADAPTER.perQueryOptions);
    const overrides = this.#changesAmong(CONNECTION_OPTIONS);
    if (!perQuery && !overrides) return this.#unchanged;
    return { perQuery: { ...this.#unchanged.perQuery, ...perQuery }, overrides };
  }

  #changesAmong(names: readonly string[]): DriverConfig | undefined {
    let changes: DriverConfig | undefined;
    for (const name of names)
      if (this.shown[name] !== this.#original[name]) changes = { ...changes, [name]: this.shown[name] };
    return changes;
  }
}

/** mysql2's `pool.config`, with its defaults. The limits in force are those of the database. */
export function toPoolConfig(given: DriverConfig, connectionConfig: DriverConfig): DriverConfig {
  const number = (name: string, fallback: number): number =>
    Number.isNaN(Number(given[name])) ? fallback : Number(given[name]);
  const connectionLimit = number('connectionLimit', 10);
  return {
    connectionConfig,
    waitForConnections: Boolean(given.waitForConnections ?? true),
    connectionLimit,
    maxIdle: number('maxIdle', connectionLimit),
    idleTimeout: number('idleTimeout', 60_000),
    queueLimit: number('queueLimit', 0),
    resetOnRelease: Boolean(given.resetOnRelease),
  };
}
