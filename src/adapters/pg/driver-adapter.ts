import { type Driver, loadDriver } from '../../engines/postgres/load-driver.js';
import type { DriverAdapter, DriverConfig } from '../stand-in/driver-adapter.js';

export const pg: Driver = loadDriver();

export const PG_ADAPTER: DriverAdapter = {
  dialect: 'postgres',
  entryPoint: 'replicated-db/pg',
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
  cancelPattern:
    /^\s*select\s+(?:pg_catalog\.)?(?<verb>pg_(?:cancel|terminate)_backend)\s*\(\s*(?:\$1|'?(?<id>-\d+)'?)(?:::\w+)?\s*\)[\s;]*$/i,
  endsConnection: (verb) => verb === 'pg_terminate_backend',
  cancelAnswer: (verb, found) => ({ sql: `SELECT ${found} AS ${verb}`, values: undefined }),
  cancelledError: () =>
    Object.assign(new pg.DatabaseError('canceling statement due to user request', 0, 'error'), {
      severity: 'ERROR',
      code: '57014',
    }),
};

/** As in pg, the URL wins. */
function expandUrl(config: DriverConfig): DriverConfig {
  if (typeof config.connectionString !== 'string') return config;
  const [, path, query] = /^(?:[^:/]+:\/\/[^/?]*\/?([^?]*))?[^?]*\??(.*)$/s.exec(config.connectionString) ?? [];
  const { sslmode, ssl, ...parameters } = Object.fromEntries(new URLSearchParams(query));
  const asksForTls = sslmode ? sslmode !== 'disable' : ssl === 'true' || ssl === '1' || config.ssl;
  return { ...config, ...parameters, database: path || config.database, ssl: asksForTls };
}
