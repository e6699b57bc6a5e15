import type { ConnectionOptions } from 'node:tls';
import { inspect } from 'node:util';
import { ReplicatedDatabaseError } from '../../base/errors.js';
import type { Endpoint } from '../../engines/endpoint.js';
import type { SqlDialect } from '../../sql/statement.js';
import type { ConnectionValues, Credential } from '../reading/layer.js';
import { acceptAnyHostName } from '../reading/read-tls.js';
import { overlay } from '../validation/fields.js';
import type { OptionPath } from '../validation/problems.js';
import { isRecord } from '../validation/readers.js';

type MergedValues = Partial<ConnectionValues>;

const DEFAULT_PORTS: Readonly<Record<SqlDialect, number>> = { postgres: 5432, mysql: 3306 };

export function buildEndpoint(dialect: SqlDialect, host: string, values: MergedValues, place: OptionPath): Endpoint {
  const hostIsSocket = host.startsWith('/');
  const socketPath = values.socketPath ?? (hostIsSocket ? host : undefined);
  // The PostgreSQL driver wants the directory, and adds the file's name itself.
  const socketFile = dialect === 'postgres' ? /^(.*)\/\.s\.PGSQL\.(\d+)$/.exec(socketPath ?? '') : null;
  return Object.freeze({
    host: hostIsSocket ? 'localhost' : host,
    port: socketFile ? Number(socketFile[2]) : (values.port ?? DEFAULT_PORTS[dialect]),
    socketPath: socketFile?.[1] ?? socketPath,
    user: typeof values.user === 'function' ? sourceOf(values.user, 'user') : values.user,
    password: sourceOf(values.password, 'password'),
    database: values.database,
    ssl: values.ssl && concealed(tlsOptions(dialect, values.ssl as ConnectionOptions)),
    ...(dialect === 'postgres' ? { searchPath: values.searchPath, timeZone: postgresTimeZone(values.timezone) } : {}),
    ...(values.prepare === false ? { prepare: false } : {}),
    driverOptions: concealed(dialect === 'postgres' ? postgresOptions(values, place) : mysqlOptions(values, place)),
  });
}

/** `host:port`, with a socket's path for the host. */
export function addressOf({ host, port, socketPath }: Endpoint): string {
  return `${socketPath ?? (host.includes(':') ? `[${host}]` : host)}:${port}`;
}

function sourceOf(credential: Credential | undefined, name: 'user' | 'password'): Endpoint['password'] {
  return async () => {
    const given = typeof credential === 'function' ? await credential() : credential;
    // MikroORM's function may give an object.
    const value = isRecord(given) && name in given ? given[name] : given;
    if (value === undefined || typeof value === 'string') return value;
    throw new ReplicatedDatabaseError('INVALID_CONFIG', `The ${name} function must return text, not ${typeof value}`);
  };
}

/** These hold private keys, passphrases and second passwords, so an inspection shows only which keys are set. */
function concealed<T extends object>(options: T): Readonly<T> {
  const value = (): string => `{ ${Object.keys(options).join(', ')} }`;
  return Object.freeze(Object.defineProperty({ ...options }, inspect.custom, { value }));
}

/** mysql2 ignores `checkServerIdentity`, and has a flag of its own for `verify-ca`. */
function tlsOptions(dialect: SqlDialect, ssl: ConnectionOptions): ConnectionOptions & { verifyIdentity?: boolean } {
  return dialect === 'mysql' && ssl.checkServerIdentity === acceptAnyHostName ? { ...ssl, verifyIdentity: false } : ssl;
}

function postgresOptions(values: MergedValues, place: OptionPath): Readonly<Record<string, unknown>> {
  const { charset, collation, driverOptions = {} } = values;
  if (charset !== undefined && !/^utf-?8$/i.test(charset)) place.at('charset').report('Must be utf8 on PostgreSQL.');
  if (values.ssl && 'profile' in values.ssl)
    place.at('ssl').report("Only mysql2 holds Amazon's certificates. Give them as ssl.ca.");
  if (collation !== undefined) place.at('collation').report('Is for MySQL only.');
  return driverOptions;
}

/** The server reads a bare offset with the opposite sign. */
function postgresTimeZone(timezone: string | undefined): string | undefined {
  return timezone?.replace(/^([+-])(\d\d:\d\d)$/, (all, sign, time) => `<${all}>${sign === '+' ? '-' : '+'}${time}`);
}

function mysqlOptions(values: MergedValues, place: OptionPath): Record<string, unknown> {
  if (values.searchPath !== undefined) place.at('searchPath').report('Is for PostgreSQL only. On MySQL set database.');
  // mysql2 takes a collation as its `charset`.
  const named = overlay<Record<string, unknown>>(
    {},
    { charset: values.collation ?? values.charset, timezone: values.timezone },
  );
  return { ...named, ...values.driverOptions };
}
