import type { Endpoint } from '../../engines/endpoint.js';
import { type Driver, loadDriver } from '../../engines/postgres/load-driver.js';
import type { DriverAdapter, DriverConfig } from '../stand-in/driver-adapter.js';

export const pg: Driver = loadDriver();

/** An older pg does not export the class. */
const Result = (new pg.Query('') as unknown as { _result: object })._result.constructor as new () => object;

const URL_PARTS =
  /^(?:[^:/]+:\/\/(?:(?<user>[^:/?]*)(?::[^/?]*)?@)?(?<host>\[[^\]]*\]|[^:/?]*)(?::(?<port>\d*))?\/?)?(?<path>[^?#]*)\??(?<query>.*)$/s;

export const PG_ADAPTER: DriverAdapter = {
  dialect: 'postgres',
  entryPoint: 'replicated-db/pg',
  defaultPort: 5432,
  loginOf,
  // `types` and `query_timeout` also go with each query, but by way of the client.
  perQueryOptions: ['binary'],
  handshakeOptions: {
    application_name: undefined,
    fallback_application_name: undefined,
    client_encoding: undefined,
    options: undefined,
    statement_timeout: false,
    lock_timeout: false,
    idle_in_transaction_session_timeout: false,
  },
  refusedOptions: ['stream', 'connection', 'replication', 'Client', 'verify'],
  forwardedEvents: ['notice', 'notification'],
  expandUrl,
  plainBeginPattern:
    /^\s*(?:begin(?:\s+(?:work|transaction))?|start\s+transaction)(?:\s+isolation\s+level\s+(?:serializable|repeatable\s+read|read\s+(?:un)?committed)(?:,(?=\s+read))?)?(?:\s+read\s+(?:only|write))?[\s;]*$/i,
  cancelPattern:
    /^\s*select\s+(?:pg_catalog\.)?(?<verb>pg_(?:cancel|terminate)_backend)\s*\(\s*(?:\$1|'?(?<id>-\d+)'?)(?:::\w+)?\s*\)[\s;]*$/i,
  endsConnection: (verb) => verb === 'pg_terminate_backend',
  cancelAnswer: (verb, found) => ({ sql: `SELECT ${found} AS ${verb}`, values: undefined }),
  emptyAnswer: (command) => Object.assign(new Result(), { command }),
  cancelledError: () =>
    Object.assign(new pg.DatabaseError('canceling statement due to user request', 0, 'error'), {
      severity: 'ERROR',
      code: '57014',
    }),
};

function loginOf(endpoint: Endpoint): ReturnType<DriverAdapter['loginOf']> {
  // A function gives the user only when a connection is opened.
  const user = endpoint.user === undefined ? process.env.PGUSER || pg.defaults.user : endpoint.user;
  const name = typeof user === 'string' ? user : undefined;
  return { user: name, database: endpoint.database || process.env.PGDATABASE || pg.defaults.database || name };
}

/** As in pg, the URL wins. */
function expandUrl(config: DriverConfig): DriverConfig {
  const url = config.connectionString;
  if (typeof url !== 'string') return config;
  // The form `/socket/directory database`.
  if (url.startsWith('/')) return { ...config, database: url.split(' ')[1] ?? config.database };
  const { user, host, port, path, query } = URL_PARTS.exec(url)?.groups ?? {};
  const { sslmode, ssl, db, ...parameters } = Object.fromEntries(new URLSearchParams(query));
  const asksForTls = sslmode ? sslmode !== 'disable' : ssl === 'true' || ssl === '1' || config.ssl;
  return {
    ...config,
    user: user ? decode(user, decodeURIComponent) : config.user,
    host: host ? decode(host.replace(/^\[|\]$/g, ''), decodeURIComponent) : config.host,
    port: port || config.port,
    ...parameters,
    database: (url.startsWith('socket:') ? db : path && decode(path, decodeURI)) || config.database,
    ssl: asksForTls,
  };
}

/** pg takes a stray percent sign as it stands. */
function decode(text: string, decoder: (text: string) => string): string {
  try {
    return decoder(text);
  } catch {
    return text;
  }
}
