import { ReplicatedDatabaseError } from '../../base/errors.js';
import type { Endpoint } from '../../engines/endpoint.js';
import type { DriverAdapter, DriverConfig } from './driver-adapter.js';

/** What ORMs fill in when they are told no address. */
const DEFAULT_HOSTS: readonly unknown[] = ['localhost', '127.0.0.1', '::1'];

/** Refuses a configuration that names another database, whose statements would otherwise run in ours. */
export function checkDatabase(
  adapter: DriverAdapter,
  { database }: DriverConfig,
  endpoints: readonly Endpoint[],
): void {
  if (!database || endpoints.length === 0) return;
  const names = endpoints.map((endpoint) => adapter.loginOf(endpoint).database);
  if (names.includes(String(database))) return;
  const used = names[0] ? `the database "${names[0]}"` : 'no database';
  const message = `${adapter.entryPoint} was given the database "${database}", but its ReplicatedDatabase uses ${used}. Make a ReplicatedDatabase for "${database}", or leave the name out`;
  throw new ReplicatedDatabaseError('INVALID_CONFIG', message);
}

/**
 * Tells of another user or server in a configuration. Those are not refused: one server has many names, and ORMs fill
 * in defaults for both.
 */
export function describeIgnored(adapter: DriverAdapter, given: DriverConfig, endpoints: readonly Endpoint[]): string[] {
  const [first] = endpoints;
  if (!first) return [];
  const ignored: string[] = [];
  const users = endpoints.map((endpoint) => adapter.loginOf(endpoint).user);
  if (typeof given.user === 'string' && given.user !== '' && users[0] && !users.includes(given.user)) {
    ignored.push(
      `${adapter.entryPoint} was given the user "${given.user}", but its statements run as "${users[0]}", with that user's privileges. Make a ReplicatedDatabase for "${given.user}", or leave the user out`,
    );
  }
  const host = given.host || 'localhost';
  const port = Number(given.port) || adapter.defaultPort;
  const isLocal = DEFAULT_HOSTS.includes(host);
  const isNode = (endpoint: Endpoint): boolean =>
    (endpoint.host === host || endpoint.socketPath === host || (isLocal && DEFAULT_HOSTS.includes(endpoint.host))) &&
    (!given.port || endpoint.port === port);
  if (!(isLocal && port === adapter.defaultPort) && !endpoints.some(isNode)) {
    ignored.push(
      `${adapter.entryPoint} was given the server ${host}:${port}, but its statements run on the nodes of its ReplicatedDatabase, such as ${first.host}:${first.port}. Make a ReplicatedDatabase for that server, or leave the address out`,
    );
  }
  return ignored;
}
