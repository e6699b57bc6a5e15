import type { SqlDialect } from '../../sql/statement.js';
import type { Given } from '../validation/fields.js';
import type { OptionPath } from '../validation/problems.js';
import { listOf, optionalText, portNumber, text } from '../validation/readers.js';
import { type ConnectionValues, type Layer, readDialect } from './layer.js';
import { readHost } from './read-host.js';
import { isUrlParameter, readUrlParameter } from './url-parameters.js';

const BROKEN: string =
  'Is not a valid URL with one host. Percent-encode the user and password (encodeURIComponent): # / ? and % break a URL.';

/** Stands in for the missing host of `postgres://user@/app?host=/run`, which `URL` refuses. */
const NO_HOST: string = 'no-host.invalid';

/** A connection URL, as one layer for its address and one for each parameter. */
export function readUrl(value: unknown, place: OptionPath): Layer[] | undefined {
  const source = value instanceof URL ? value.href : optionalText(value, place)?.trim();
  if (source === undefined) return undefined;
  const scheme = /^(\w+):\/\//.exec(source)?.[1];
  if (scheme === undefined) return place.report('Must be a URL that starts with postgres://, mysql:// or mariadb://.');
  const dialect = readDialect(scheme, place.at('protocol'));
  if (dialect === undefined) return undefined;
  const url = URL.parse(source.replace(/^(\w+:\/\/[^/?#]*@)(?=\/)/, `$1${NO_HOST}`));
  const values = url === null || spillsPassword(url, dialect) ? undefined : readAddress(url, place);
  if (url === null || values === undefined) return place.report(BROKEN);
  const parameters = [...url.searchParams].map(([name, given]): Layer => {
    return { place, values: readUrlParameter(dialect, name, given, place.at(name)) };
  });
  // Whatever their order, a certificate file does not undo `sslmode=disable`.
  const disabling = parameters.filter((layer) => layer.values.ssl === false);
  return [{ place, dialect, values, isUrl: true }, ...parameters, ...disabling];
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
