import type { SqlDialect } from '../../sql/statement.js';
import { MYSQL2_KEYS } from '../options/foreign-keys.js';
import { didYouMean, looseSpelling } from '../validation/did-you-mean.js';
import { type Given, own } from '../validation/fields.js';
import type { OptionPath } from '../validation/problems.js';
import {
  choice,
  filledText,
  flag,
  listOf,
  portNumber,
  type Reader,
  text,
  timerMs,
  wholeNumber,
} from '../validation/readers.js';
import type { ConnectionValues } from './layer.js';
import { readHost } from './read-host.js';
import { inSeconds, LIMIT_FIELDS, readPoolSize } from './read-limits.js';
import { readSchemas, readSearchPath } from './read-search-path.js';
import { acceptAnyHostName, readPemFile, readTls } from './read-tls.js';

type UrlValues = Given<ConnectionValues>;
type Parameter = (value: string, place: OptionPath) => UrlValues;
type Parameters = Readonly<Record<string, Parameter>>;

function setting<Key extends keyof ConnectionValues>(key: Key, reader: Reader<ConnectionValues[Key]>): Parameter {
  return (value, place) => ({ [key]: reader(value, place) });
}

function nested(group: 'ssl' | 'pool' | 'driverOptions', key: string, reader: Reader<unknown>): Parameter {
  return (value, place) => ({ [group]: { [key]: reader(value, place) } });
}

function forDriver(reader: Reader<unknown>, ...names: string[]): Parameters {
  return Object.fromEntries(names.map((name) => [name, nested('driverOptions', name, reader)]));
}

/** Checked by `reader` if there is one, and without effect: it asks for what happens anyway, or marks the URL's origin. */
function needless(reader?: Reader<unknown>): Parameter {
  return (value, place) => {
    reader?.(value, place);
    return {};
  };
}

function unused(advice: string): Parameter {
  return (_value, place) => place.warn(`Has no effect. ${advice}`) ?? {};
}

function unpreparedIf(wanted: boolean): Parameter {
  return (value, place) => (flag(value, place) === wanted ? { prepare: false } : {});
}

function ports(value: string, place: OptionPath): UrlValues {
  return value.includes(',')
    ? { hostPorts: listOf(portNumber)(value.split(','), place) }
    : { port: portNumber(value, place) };
}

/** As mysql2 reads the parameters of its own URLs. */
function jsonOrText(value: unknown): unknown {
  try {
    return JSON.parse(String(value));
  } catch {
    return value;
  }
}

const secondsAsMs: Reader<number> = inSeconds(timerMs(0));

/** mysql2 takes TLS options as JSON. */
function tlsOrJson(value: unknown, place: OptionPath): ConnectionValues['ssl'] | undefined {
  try {
    return readTls(String(value).startsWith('{') ? JSON.parse(String(value)) : value, place);
  } catch {
    return place.report('Is not valid JSON.');
  }
}

const COMMON: Parameters = {
  host: (value, place) => ({ host: listOf(readHost)(value.includes(',') ? value.split(',') : value, place) }),
  port: ports,
  socket: setting('socketPath', filledText),
  socketPath: setting('socketPath', filledText),
  user: setting('user', text),
  password: setting('password', text),
  dbname: setting('database', text),
  charset: setting('charset', filledText),
  ssl: setting('ssl', tlsOrJson),
  sslmode: setting('ssl', readTls),
  sslaccept: setting('ssl', readTls),
  sslrootcert: nested('ssl', 'ca', (value, place) => (value === 'system' ? null : readPemFile(value, place))),
  sslcert: nested('ssl', 'cert', readPemFile),
  sslkey: nested('ssl', 'key', readPemFile),
  sslpassword: nested('ssl', 'passphrase', text),
  connect_timeout: nested('pool', 'connectTimeoutMs', inSeconds(LIMIT_FIELDS.connectTimeoutMs)),
  pool_timeout: nested('pool', 'acquireTimeoutMs', inSeconds(LIMIT_FIELDS.acquireTimeoutMs)),
  connection_limit: nested('pool', 'max', readPoolSize),
  pool: nested('pool', 'max', readPoolSize),
  max_idle_connection_lifetime: nested('pool', 'idleTimeoutMs', inSeconds(LIMIT_FIELDS.idleTimeoutMs)),
  max_connection_lifetime: nested('pool', 'maxLifetimeMs', inSeconds(LIMIT_FIELDS.maxLifetimeMs)),
  timezone: setting('timezone', filledText),
  sslca: nested('ssl', 'ca', readPemFile),
  sslcrl: nested('ssl', 'crl', readPemFile),
  ssl_min_protocol_version: nested('ssl', 'minVersion', filledText),
  ssl_max_protocol_version: nested('ssl', 'maxVersion', filledText),
  useSSL: setting('ssl', readTls),
  tls: setting('ssl', readTls),
  reconnect: needless(),
  autoReconnect: needless(),
};

const channelBinding: Reader<string> = choice(['disable', 'prefer', 'require']);

const PARAMETERS: Readonly<Record<SqlDialect, Parameters>> = {
  postgres: {
    ...COMMON,
    ...forDriver(text, 'application_name', 'fallback_application_name', 'options', 'client_encoding'),
    ...forDriver(wholeNumber(0), 'statement_timeout', 'lock_timeout', 'idle_in_transaction_session_timeout'),
    schema: setting('searchPath', readSchemas),
    search_path: setting('searchPath', readSearchPath),
    channel_binding: nested(
      'driverOptions',
      'enableChannelBinding',
      (value, place) => channelBinding(value, place) !== 'disable',
    ),
    currentSchema: setting('searchPath', readSearchPath),
    ...forDriver(wholeNumber(0), 'query_timeout'),
    ...forDriver(choice(['postgres', 'direct']), 'sslnegotiation'),
    socket_timeout: nested('driverOptions', 'query_timeout', secondsAsMs),
    keepalives: nested('driverOptions', 'keepAlive', flag),
    keepalives_idle: nested('driverOptions', 'keepAliveInitialDelayMillis', secondsAsMs),
    pgbouncer: unpreparedIf(true),
    prepared_statements: unpreparedIf(false),
    statement_cache_size: (value, place) => (wholeNumber(0)(value, place) === 0 ? { prepare: false } : {}),
    target_session_attrs: (value, place) =>
      /read-only|^standby/.test(value) ? unused('List replicas under replication.read.')(value, place) : {},
    uselibpqcompat: needless(flag),
    gssencmode: needless(choice(['disable', 'prefer'])),
    sslsni: needless(flag),
    sslcompression: needless(flag),
    load_balance_hosts: needless(),
    supa: needless(),
    workaround: needless(),
  },
  mysql: {
    ...COMMON,
    ...forDriver(jsonOrText, ...MYSQL2_KEYS),
    ...forDriver(flag, 'multipleStatements', 'namedPlaceholders', 'dateStrings', 'decimalNumbers', 'jsonStrings'),
    ...forDriver(flag, 'supportBigNumbers', 'bigNumberStrings', 'compress', 'enableKeepAlive'),
    ...forDriver(text, 'flags'),
    socket_timeout: unused('Give a call the option timeoutMs.'),
    waitForConnections: (value, place) => (flag(value, place) === false ? { pool: { maxWaiting: 0 } } : {}),
    queueLimit: nested('pool', 'maxWaiting', (value, place) => wholeNumber(0)(value, place) || undefined),
    idleTimeout: nested('pool', 'idleTimeoutMs', LIMIT_FIELDS.idleTimeoutMs),
    collation: setting('collation', filledText),
    connectTimeout: nested('pool', 'connectTimeoutMs', LIMIT_FIELDS.connectTimeoutMs),
  },
};

/** Case and separators are free, so `ssl-mode` and `connectionLimit` are found too. */
function findParameter(dialect: SqlDialect, name: string): Parameter | undefined {
  const known = PARAMETERS[dialect];
  return own(known, name) ?? Object.entries(known).find(([key]) => looseSpelling(key) === looseSpelling(name))?.[1];
}

export function isUrlParameter(dialect: SqlDialect, name: string): boolean {
  return findParameter(dialect, name) !== undefined;
}

/** Providers add parameters of their own. But with a misspelt TLS setting ignored, passwords would travel in the clear. */
export function readUrlParameter(dialect: SqlDialect, name: string, value: string, place: OptionPath): UrlValues {
  const parameter = findParameter(dialect, name);
  if (parameter) return parameter(value, place);
  const advice = didYouMean(name, Object.keys(PARAMETERS[dialect]));
  if (/ssl|tls|cert/i.test(name + advice)) place.report(`Unknown URL parameter for ${dialect}.${advice}`);
  else place.warn(`Unknown URL parameter for ${dialect}, which is ignored.${advice}`);
  return {};
}

/** With `uselibpqcompat`, `require` and `prefer` check the certificate only against an authority that the URL names. */
export function libpqTls(parameters: URLSearchParams): UrlValues {
  if (parameters.get('uselibpqcompat') !== 'true' || !/^(require|prefer)$/.test(parameters.get('sslmode') ?? ''))
    return {};
  return {
    ssl: parameters.has('sslrootcert') ? { checkServerIdentity: acceptAnyHostName } : { rejectUnauthorized: false },
  };
}
