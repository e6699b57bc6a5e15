import type { SqlDialect } from '../../sql/statement.js';
import { didYouMean } from '../validation/did-you-mean.js';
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
import { readSchemas, readSearchPath } from './read-search-path.js';
import { readPemFile, readTls } from './read-tls.js';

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

function refused(advice: string): Parameter {
  return (_value, place) => {
    place.report(advice);
    return {};
  };
}

function secondsAsMs(value: unknown, place: OptionPath): number | undefined {
  const seconds = wholeNumber(1, 2_147_483)(value, place);
  return seconds && seconds * 1000;
}

/** mysql2 takes TLS options as JSON. */
function tlsOrJson(value: unknown, place: OptionPath): ConnectionValues['ssl'] | undefined {
  try {
    return readTls(String(value).startsWith('{') ? JSON.parse(String(value)) : value, place);
  } catch {
    return place.report('Is not valid JSON.');
  }
}

const COMMON: Parameters = {
  host: setting('host', listOf(readHost)),
  port: setting('port', portNumber),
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
  connect_timeout: nested('pool', 'connectTimeoutMs', secondsAsMs),
  pool_timeout: nested('pool', 'acquireTimeoutMs', secondsAsMs),
  connection_limit: nested('pool', 'max', wholeNumber(1)),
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
    pgbouncer: refused('Remove it, and set the option prepare: false if the pooler cannot keep prepared statements.'),
    target_session_attrs: refused('Remove it, and list the nodes under replication.write and replication.read.'),
  },
  mysql: {
    ...COMMON,
    ...forDriver(flag, 'multipleStatements', 'namedPlaceholders', 'dateStrings', 'decimalNumbers', 'jsonStrings'),
    ...forDriver(flag, 'supportBigNumbers', 'bigNumberStrings', 'compress', 'enableKeepAlive'),
    ...forDriver(text, 'flags'),
    collation: setting('collation', filledText),
    timezone: setting('timezone', filledText),
    'ssl-mode': setting('ssl', readTls),
    'ssl-ca': nested('ssl', 'ca', readPemFile),
    'ssl-cert': nested('ssl', 'cert', readPemFile),
    'ssl-key': nested('ssl', 'key', readPemFile),
    connectTimeout: nested('pool', 'connectTimeoutMs', timerMs(1)),
    connectionLimit: nested('pool', 'max', wholeNumber(1)),
  },
};

export function isUrlParameter(dialect: SqlDialect, name: string): boolean {
  return Object.hasOwn(PARAMETERS[dialect], name);
}

export function readUrlParameter(dialect: SqlDialect, name: string, value: string, place: OptionPath): UrlValues {
  const known = PARAMETERS[dialect];
  const advice = didYouMean(name, Object.keys(known)) || ' Other options of the driver go in driverOptions.';
  return (own(known, name) ?? refused(`Unknown URL parameter for ${dialect}.${advice}`))(value, place);
}
