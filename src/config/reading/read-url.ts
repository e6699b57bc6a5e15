import type { SqlDialect } from '../../sql/statement.js';
import type { Given } from '../validation/fields.js';
import type { OptionPath } from '../validation/problems.js';
import { listOf, optionalText, portNumber, text } from '../validation/readers.js';
import { type ConnectionValues, type Layer, readDialect } from './layer.js';
import { readHost } from './read-host.js';
import { isUrlParameter, libpqTls, readUrlParameter } from './url-parameters.js';

const BROKEN: string =
  'Is not a valid URL. Percent-encode the user and password (encodeURIComponent): # / ? and % break a URL.';

/** Stands in for the missing host of `postgres://user@/app?host=/run`, which `URL` refuses. */
const NO_HOST: string = 'no-host.invalid';

/** A connection URL, as one layer for its address and one for each parameter. */
export function readUrl(value: unknown, place: OptionPath): Layer[] | undefined {
  const given = value instanceof URL ? value.href : optionalText(value, place)?.trim();
  if (given === undefined) return undefined;
  // As Java and SQLAlchemy write it.
  const source = given.replace(/^(?:jdbc:)?(\w+)(?:\+\w+)?:\/\//, '$1://');
  const scheme = /^(\w+):\/\//.exec(source)?.[1];
  if (scheme === undefined) return place.report('Must be a URL that starts with postgres://, mysql:// or mariadb://.');
  const dialect = readDialect(scheme, place.at('protocol'));
  if (dialect === undefined) return undefined;
  const urls = splitByHost(source.replace(/^(\w+:\/\/[^/?#]*@)(?=\/)/, `$1${NO_HOST}`)).map((each) => URL.parse(each));
  const addresses = urls.map((each) => (!each || spillsPassword(each, dialect) ? undefined : readAddress(each, place)));
  const [url] = urls;
  if (!url || addresses.includes(undefined)) return place.report(BROKEN);
  const values = joinAddresses(addresses as Given<ConnectionValues>[]);
  const parameters = [...url.searchParams].map(([name, setting]): Layer => {
    return { place, values: readUrlParameter(dialect, name, setting, place.at(name)) };
  });
  // Whatever their order, a certificate file does not undo `sslmode=disable`.
  const disabling = parameters.filter((layer) => layer.values.ssl === false);
  return [
    { place, dialect, values, isUrl: true },
    ...parameters,
    { place, values: libpqTls(url.searchParams) },
    ...disabling,
  ];
}

/** libpq's `postgres://app@one:5432,two:5433/shop`, as a URL for each host. */
function splitByHost(source: string): string[] {
  const [, start, hosts = '', end] = /^(\w+:\/\/(?:[^/?#]*@)?)([^/?#]*)(.*)$/s.exec(source) ?? [];
  return hosts.split(',').map((host) => `${start}${host}${end}`);
}

function joinAddresses(addresses: readonly Given<ConnectionValues>[]): Given<ConnectionValues> {
  const [first = {}] = addresses;
  if (addresses.length === 1) return first;
  const host = addresses.flatMap((address) => address.host ?? 'localhost');
  return { ...first, host, port: undefined, hostPorts: addresses.map(({ port }) => port ?? undefined) };
}

/** A node given as text: a URL, `host`, `host:port` or a socket path. */
export function readNodeText(value: string | URL, place: OptionPath): Layer[] | undefined {
  if (value instanceof URL || value.includes('://')) return readUrl(value, place);
  const [, host = value, port] = /^([^:/]*|\[.*\]):(\d+)$/.exec(value) ?? [];
  return [
    {
      place,
      values: { host: listOf(readHost)(host, place), port: port === undefined ? port : portNumber(port, place) },
    },
  ];
}

/** An unescaped `/`, `?` or `#` can leave a valid URL with part of the password as its host, path or parameters. */
function spillsPassword(url: URL, dialect: SqlDialect): boolean {
  if (url.href.includes('#') || url.pathname.includes('@')) return true;
  return url.search.includes('@') && [...url.searchParams.keys()].some((name) => !isUrlParameter(dialect, name));
}

function readAddress(url: URL, place: OptionPath): Given<ConnectionValues> | undefined {
  let parts: string[];
  try {
    parts = [url.hostname, url.username, url.password, url.pathname.slice(1)].map(decodeURIComponent);
  } catch {
    return undefined;
  }
  const [host, user, password, database] = parts.map((part) => text(part, place) || undefined);
  return {
    host: host === undefined || host === NO_HOST ? undefined : listOf(readHost)(host, place.at('host')),
    port: url.port === '' ? undefined : portNumber(url.port, place.at('port')),
    user,
    password,
    database,
  };
}
