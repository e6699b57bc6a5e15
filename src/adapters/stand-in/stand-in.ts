import { ignore, withDeadline } from '../../base/deadlines.js';
import { checkOptionNames, invalidArgument } from '../../database/arguments.js';
import type { Core } from '../../database/core.js';
import { coreOf } from '../../database/core-registry.js';
import type { ReplicatedDatabase } from '../../database/replicated-database.js';
import { NO_SCOPE, preferenceOf } from '../../database/scope.js';
import { checkPool } from '../../database/statements.js';
import { type ClientConfig, readClientConfig } from './client-config.js';
import type { DriverAdapter, DriverConfig } from './driver-adapter.js';
import { KnownSettings } from './known-settings.js';
import { GREETING_WAIT_MS } from './time-limits.js';

/** Options of `createPool` and `createDriver`. `Config` is the driver's own. */
export interface StandInOptions<Config> {
  /** `primary`, `replica` or the name of a group, for every statement. A write goes to the primary whatever this says. */
  use?: 'primary' | 'replica' | (string & {}) | undefined;
  /** `pool.end()` also closes the database. */
  closeDatabase?: boolean | undefined;
  /** By default a client that ran a `SET` is dropped on release. With `false` its next caller inherits the settings. */
  resetOnRelease?: boolean | undefined;
  /** What the driver's own pool would have been given. Addresses, logins and pool sizes come from the database. */
  driverOptions?: Config | undefined;
}

const OPTION_NAMES = ['use', 'closeDatabase', 'resetOnRelease', 'driverOptions'];
const MAX_WARNINGS = 20;

/** One call of `createPool` or `createDriver`, checked. */
export class StandIn {
  readonly db: ReplicatedDatabase;
  readonly core: Core;
  readonly adapter: DriverAdapter;
  readonly options: StandInOptions<object>;
  readonly knownSettings: KnownSettings = new KnownSettings();
  readonly #warned = new Set<string>();

  constructor(call: string, adapter: DriverAdapter, db: ReplicatedDatabase, options: StandInOptions<object>) {
    this.db = db;
    this.core = coreOf(db);
    this.adapter = adapter;
    checkOptionNames(call, options, OPTION_NAMES);
    this.options = { ...options };
    const { dialect } = this.core.engine;
    if (dialect !== adapter.dialect)
      throw invalidArgument(`${adapter.entryPoint} needs a database of dialect ${adapter.dialect}, not ${dialect}`);
    const preference = preferenceOf(NO_SCOPE, options.use);
    if (preference) checkPool(this.core, preference.pool);
  }

  /** `config` is what an ORM gives the driver. It wins over `driverOptions` where it says something. */
  configure(config: DriverConfig = {}): ClientConfig {
    const said = Object.entries(config).filter(([, value]) => value !== undefined);
    const read = readClientConfig(this.core, this.adapter, {
      ...this.options.driverOptions,
      ...Object.fromEntries(said),
    });
    for (const warning of read.warnings) this.#warnOnce(warning);
    return read;
  }

  /** Starts the database if need be, and resolves when the engine knows its `serverVersion`, or soon. Never rejects. */
  async whenGreeted(): Promise<void> {
    const { core } = this;
    // Listeners that are added later in this turn of the event loop are still in time, as with a socket.
    if (core.engine.serverVersion !== undefined) await new Promise((resolve) => setImmediate(resolve));
    else await withDeadline(core.isReady(false), GREETING_WAIT_MS, ignore).catch(ignore);
  }

  /** A process warning, as the default logger says nothing. */
  #warnOnce(message: string): void {
    if (this.#warned.has(message) || this.#warned.size >= MAX_WARNINGS) return;
    this.#warned.add(message);
    process.emitWarning(message, { type: 'ReplicatedDatabaseWarning', code: 'STAND_IN_OPTION_IGNORED' });
  }
}
