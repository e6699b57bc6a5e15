import type { SqlDialect } from '../../sql/statement.js';
import { MYSQL2_KEYS, PG_KEYS } from '../options/foreign-keys.js';
import { type Fields, type Given, objectOf, own, type Spellings } from '../validation/fields.js';
import type { OptionPath } from '../validation/problems.js';
import { flag, isRecord, listOf, optionalText, portNumber, type Reader, record, text } from '../validation/readers.js';
import { CONNECTION_SPELLINGS, LIMIT_SPELLINGS, OWN_DRIVER_OPTIONS } from './foreign-spellings.js';
import { type ConnectionValues, type Credential, type Layer, mergeLayers, readDialect } from './layer.js';
import { readHost } from './read-host.js';
import { inSeconds, LIMIT_FIELDS, readPoolSize } from './read-limits.js';
import { readSchemas, readSearchPath } from './read-search-path.js';
import { readTls } from './read-tls.js';
import { readUrl } from './read-url.js';

/** The keys that the shared options, a pool and a node have in common. */
export interface ConnectionFields extends Omit<ConnectionValues, 'driverOptions' | 'hostPorts' | 'prepare'> {
  dialect: SqlDialect;
  url: Layer[];
  connection: Layer[];
  driverOptions: Layer[];
  sslmode: ConnectionValues['ssl'];
  schema: string;
  poolSize: number;
  poolMin: number;
  connectTimeout: number;
  idleTimeout: number;
  acquireTimeout: number;
  maxLifetimeSeconds: number;
  queueLimit: number;
  waitForConnections: boolean;
}

const DRIVER_KEYS: ReadonlySet<string> = new Set([...PG_KEYS, ...MYSQL2_KEYS, 'applicationName']);

function orFunction(reader: Reader<string>): Reader<Credential> {
  return (value, place) => (typeof value === 'function' ? (value as Credential) : reader(value, place));
}

export const CONNECTION_FIELDS: Fields<ConnectionFields> = {
  dialect: readDialect,
  url: readUrl,
  connection: readNestedConnection,
  host: readHosts,
  port: portNumber,
  socketPath: optionalText,
  user: orFunction(optionalText),
  password: orFunction(text),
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
  poolSize: readPoolSize,
  poolMin: LIMIT_FIELDS.min,
  connectTimeout: LIMIT_FIELDS.connectTimeoutMs,
  idleTimeout: LIMIT_FIELDS.idleTimeoutMs,
  acquireTimeout: LIMIT_FIELDS.acquireTimeoutMs,
  maxLifetimeSeconds: inSeconds(LIMIT_FIELDS.maxLifetimeMs),
  queueLimit: LIMIT_FIELDS.maxWaiting,
  waitForConnections: flag,
};

/** Like `objectOf`, for an object in which the drivers' own options may stand beside ours. */
export function connectionObjectOf<T extends ConnectionFields>(
  fields: Fields<T>,
  spellings: Spellings,
): (value: unknown, place: OptionPath) => Given<T> {
  const readOurs = objectOf(fields, spellings);
  return (value, place) => {
    const ours = { ...record(value, place) };
    const theirs: Record<string, unknown> = {};
    for (const key of Object.keys(ours).filter((name) => DRIVER_KEYS.has(name))) {
      theirs[key === 'applicationName' ? 'application_name' : key] = ours[key];
      delete ours[key];
    }
    // Laravel's are those of PHP's driver.
    if (typeof theirs.options === 'object') {
      if (Object.keys(theirs.options ?? {}).length > 0)
        place.at('options').report('Options of the driver belong in driverOptions.');
      delete theirs.options;
    }
    for (const key of ['driver', 'client']) if (ours[key]) ours[key] = nameOfDriver(ours[key], ours);
    const given = readOurs(ours, place);
    if (Object.keys(theirs).length === 0) return given;
    const beside: Layer = { place, values: { driverOptions: theirs } };
    return { ...given, driverOptions: [beside, ...(given.driverOptions ?? [])] };
  };
}

/** TypeORM's `driver` is the module beside a `type`, and MikroORM's and Knex's may be a class. */
function nameOfDriver(driver: unknown, { type, dialect }: Record<string, unknown>): unknown {
  if (typeof driver === 'string') return driver;
  if (type ?? dialect) return undefined;
  const name = typeof driver === 'function' ? driver.name : '';
  return /postgre|pg/i.test(name) ? 'postgres' : /mysql|maria/i.test(name) ? 'mysql' : driver;
}

function readHosts(value: unknown, place: OptionPath): string[] | undefined {
  if (Array.isArray(value) && value.length === 0) return place.report('Must list at least one host.');
  return listOf(readHost)(value, place);
}

/** Knex's `connection`. */
function readNestedConnection(value: unknown, place: OptionPath): Layer[] | undefined {
  if (typeof value === 'string' || value instanceof URL) return readUrl(value, place);
  if (typeof value === 'function')
    return place.report('Must be a URL or an object. For a login that changes, make user and password functions.');
  return toLayers(connectionObjectOf(CONNECTION_FIELDS, CONNECTION_SPELLINGS)(withPassword(value), place), place);
}

/** Knex hides the password of a block that it has been given. */
function withPassword(value: unknown): unknown {
  return isRecord(value) && 'password' in value ? { ...value, password: value.password } : value;
}

function readDriverOptions(value: unknown, place: OptionPath): Layer[] {
  const { connection, ...options } = record(value, place) ?? {};
  const entries = Object.entries(options);
  const ours = entries.filter(([key]) => own(OWN_DRIVER_OPTIONS, key) !== undefined);
  const theirs = entries.filter((entry) => !ours.includes(entry));
  const lifted = objectOf(CONNECTION_FIELDS, { aliases: OWN_DRIVER_OPTIONS })(Object.fromEntries(ours), place);
  return [
    // MikroORM hands its `driverOptions` to Knex.
    ...(connection ? readDriverOptions(connection, place.at('connection')) : []),
    ...toLayers(lifted, place),
    { place, values: { driverOptions: Object.fromEntries(theirs) } },
  ];
}

/** The layers of one object of options, lowest first: its own keys win over its URL. */
export function toLayers(given: Given<ConnectionFields>, place: OptionPath): Layer[] {
  const { host, port, socketPath, user, password, database, charset, collation, timezone, searchPath, ssl, pool } =
    given;
  warnIfUrlLoses(given, place);
  return [
    ...(given.url ?? []),
    ...(given.connection ?? []),
    // Apart from the rest, so that a socket among the driver's options still replaces the host beside it.
    { place, values: { host } },
    ...(given.driverOptions === null ? [{ place, values: { driverOptions: null } }] : (given.driverOptions ?? [])),
    { place, values: { ssl: given.sslmode, searchPath: given.schema, pool: toLimits(given) } },
    {
      place,
      dialect: given.dialect,
      values: { port, socketPath, user, password, database, charset, collation, timezone, searchPath, ssl, pool },
    },
  ];
}

function toLimits(given: Given<ConnectionFields>): ConnectionValues['pool'] {
  return {
    max: given.poolSize,
    min: given.poolMin,
    connectTimeoutMs: given.connectTimeout,
    idleTimeoutMs: given.idleTimeout,
    acquireTimeoutMs: given.acquireTimeout,
    maxLifetimeMs: given.maxLifetimeSeconds,
    maxWaiting: given.waitForConnections === false ? 0 : given.queueLimit || undefined,
  };
}

/** In pg it is the other way round. */
function warnIfUrlLoses(given: Given<ConnectionFields>, place: OptionPath): void {
  const url = given.url?.[0]?.place.path;
  if (!url?.endsWith('connectionString')) return;
  const parts = mergeLayers(given.url ?? []);
  for (const key of ['host', 'port', 'database', 'user', 'password'] as const) {
    if (given[key] && parts[key] && String(given[key]) !== String(parts[key]))
      place.at(key).warn(`Differs from the ${key} in ${url}, and is used. pg would use ${url}. Remove one of them.`);
  }
  if (given.ssl === false && parts.ssl)
    place.at('ssl').warn(`Turns off the TLS that ${url} asks for. pg would follow ${url}. Remove one of them.`);
}
