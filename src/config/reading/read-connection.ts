import type { SqlDialect } from '../../sql/statement.js';
import type { PoolLimits } from '../settings.js';
import { type Fields, type Given, objectOf, own } from '../validation/fields.js';
import type { OptionPath } from '../validation/problems.js';
import { listOf, optionalText, portNumber, record, text, timerMs, wholeNumber } from '../validation/readers.js';
import { LIMIT_SPELLINGS, OWN_DRIVER_OPTIONS } from './foreign-spellings.js';
import { type ConnectionValues, type Layer, type Password, readDialect } from './layer.js';
import { readHost } from './read-host.js';
import { readSchemas, readSearchPath } from './read-search-path.js';
import { readTls } from './read-tls.js';
import { readUrl } from './read-url.js';

/** The keys that the shared options, a pool and a node have in common. */
export interface ConnectionFields extends Omit<ConnectionValues, 'driverOptions'> {
  dialect: SqlDialect;
  url: Layer[];
  driverOptions: Layer[];
  sslmode: ConnectionValues['ssl'];
  schema: string;
  poolSize: number;
  connectTimeout: number;
}

export const LIMIT_FIELDS: Fields<PoolLimits> = {
  min: wholeNumber(0),
  max: wholeNumber(1),
  idleTimeoutMs: timerMs(1),
  maxLifetimeMs: timerMs(1),
  connectTimeoutMs: timerMs(1),
  acquireTimeoutMs: timerMs(1),
  maxWaiting: wholeNumber(0),
  heldWarningMs: timerMs(0),
};

export const CONNECTION_FIELDS: Fields<ConnectionFields> = {
  dialect: readDialect,
  url: readUrl,
  host: readHosts,
  port: portNumber,
  socketPath: optionalText,
  user: optionalText,
  password: (value, place) => (typeof value === 'function' ? (value as Password) : text(value, place)),
  database: optionalText,
  charset: optionalText,
  collation: optionalText,
  timezone: optionalText,
  searchPath: readSearchPath,
  schema: readSchemas,
  ssl: readTls,
  sslmode: readTls,
  driverOptions: readDriverOptions,
  pool: objectOf(LIMIT_FIELDS, LIMIT_SPELLINGS),
  poolSize: LIMIT_FIELDS.max,
  connectTimeout: LIMIT_FIELDS.connectTimeoutMs,
};

function readHosts(value: unknown, place: OptionPath): string[] | undefined {
  if (Array.isArray(value) && value.length === 0) return place.report('Must list at least one host.');
  return listOf(readHost)(value, place);
}

function readDriverOptions(value: unknown, place: OptionPath): Layer[] {
  const entries = Object.entries(record(value, place) ?? {});
  const ours = entries.filter(([key]) => own(OWN_DRIVER_OPTIONS, key) !== undefined);
  const theirs = entries.filter((entry) => !ours.includes(entry));
  const lifted = objectOf(CONNECTION_FIELDS, { aliases: OWN_DRIVER_OPTIONS })(Object.fromEntries(ours), place);
  return [...toLayers(lifted, place), { place, values: { driverOptions: Object.fromEntries(theirs) } }];
}

/** The layers of one object of options, lowest first: its own keys win over its URL. */
export function toLayers(given: Given<ConnectionFields>, place: OptionPath): Layer[] {
  const { host, port, socketPath, user, password, database, charset, collation, timezone, searchPath, ssl, pool } =
    given;
  const shorthand = {
    ssl: given.sslmode,
    searchPath: given.schema,
    pool: { max: given.poolSize, connectTimeoutMs: given.connectTimeout },
  };
  return [
    ...(given.url ?? []),
    // Apart from the rest, so that a socket among the driver's options still replaces the host beside it.
    { place, values: { host } },
    ...(given.driverOptions === null ? [{ place, values: { driverOptions: null } }] : (given.driverOptions ?? [])),
    { place, values: shorthand },
    {
      place,
      dialect: given.dialect,
      values: { port, socketPath, user, password, database, charset, collation, timezone, searchPath, ssl, pool },
    },
  ];
}
