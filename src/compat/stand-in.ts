import { checkOptionNames, invalidArgument } from '../database/arguments.js';
import type { Core } from '../database/core.js';
import { coreOf } from '../database/core-registry.js';
import type { ReplicatedDatabase } from '../database/replicated-database.js';
import { NO_SCOPE, wishOf } from '../database/scope.js';
import { checkPool } from '../database/statements.js';
import { type ClientConfig, readClientConfig } from './client-config.js';
import type { DriverConfig, Face } from './face.js';
import type { StandInOptions } from './options.js';

const OPTION_NAMES = ['use', 'closeDatabase', 'resetOnRelease', 'driverOptions'];

/** One call of `createPool` or `createDriver`, checked. */
export class StandIn {
  readonly db: ReplicatedDatabase;
  readonly core: Core;
  readonly face: Face;
  readonly options: StandInOptions<object>;

  constructor(call: string, face: Face, db: ReplicatedDatabase, options: StandInOptions<object>) {
    this.db = db;
    this.core = coreOf(db);
    this.face = face;
    checkOptionNames(call, options, OPTION_NAMES);
    this.options = { ...options };
    const { dialect } = this.core.engine;
    if (dialect !== face.dialect)
      throw invalidArgument(`${face.entryPoint} needs a database of dialect ${face.dialect}, not ${dialect}`);
    const wish = wishOf(NO_SCOPE, options.use);
    if (wish) checkPool(this.core, wish.pool);
  }

  /** `config` is what an ORM gives the driver. It wins over `driverOptions` where it says something. */
  configure(config: DriverConfig = {}): ClientConfig {
    const said = Object.entries(config).filter(([, value]) => value !== undefined);
    return readClientConfig(this.core, this.face, { ...this.options.driverOptions, ...Object.fromEntries(said) });
  }
}
