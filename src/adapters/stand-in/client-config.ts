import { isDeepStrictEqual } from 'node:util';
import { ReplicatedDatabaseError } from '../../base/errors.js';
import { processWide } from '../../base/process-wide.js';
import type { Core } from '../../database/core.js';
import type { Variant } from '../../engines/command.js';
import type { Endpoint } from '../../engines/endpoint.js';
import { checkDatabase, describeIgnored } from './check-target.js';
import type { DriverAdapter, DriverConfig } from './driver-adapter.js';

/** A driver's configuration, sorted by how each option takes effect. */
export interface ClientConfig {
  /** Everything that was given. */
  readonly given: DriverConfig;
  /** On what was given and is not used. */
  readonly warnings: readonly string[];
  /** Undefined if there are none, which is the drivers' quicker path. */
  readonly perQuery: DriverConfig | undefined;
  /** Undefined if the database's own connections will do. */
  readonly variant: Variant | undefined;
}

const functions = processWide('stand-in option functions', () => ({ ids: new WeakMap<object, number>(), lastId: 0 }));

/** Options that the adapter does not list are the database's business (address, login, pool size), or unknown to the driver. */
export function readClientConfig(core: Core, adapter: DriverAdapter, config: DriverConfig): ClientConfig {
  const given = adapter.expandUrl(config);
  const endpoints = core.cluster.nodes.map(({ settings }) => settings.endpoint);
  checkHonoured(adapter, given, endpoints);
  checkDatabase(adapter, given, endpoints);

  const perQuery = adapter.perQueryOptions.filter((name) => isGiven(given[name]));
  const differs = (name: string): boolean =>
    isGiven(given[name]) &&
    endpoints.some(
      ({ driverOptions }) => !isDeepStrictEqual(given[name], driverOptions[name] ?? adapter.handshakeOptions[name]),
    );
  const handshake = Object.keys(adapter.handshakeOptions).filter(differs);
  const pick = (names: string[]): DriverConfig => Object.fromEntries(names.map((name) => [name, given[name]]));
  return {
    given,
    warnings: describeIgnored(adapter, given, endpoints),
    perQuery: perQuery.length > 0 ? pick(perQuery) : undefined,
    variant: handshake.length > 0 ? toVariant(pick(handshake)) : undefined,
  };
}

function checkHonoured(adapter: DriverAdapter, given: DriverConfig, endpoints: readonly Endpoint[]): void {
  const refused = adapter.refusedOptions.find((name) => given[name]);
  if (refused) {
    const message = `${adapter.entryPoint} cannot honour the option "${refused}": the ReplicatedDatabase opens the connections`;
    throw new ReplicatedDatabaseError('INVALID_CONFIG', message);
  }
  if (given.ssl && endpoints.some(({ ssl, socketPath }) => !ssl && !socketPath)) {
    const message = 'The option "ssl" asks for TLS, but a node has none. Move it to the ReplicatedDatabase';
    throw new ReplicatedDatabaseError('INVALID_CONFIG', message);
  }
}

function isGiven(value: unknown): boolean {
  return value !== undefined && value !== null;
}

function toVariant(driverOptions: DriverConfig): Variant {
  const key = JSON.stringify(driverOptions, (_, value) => (typeof value === 'function' ? idOf(value) : value));
  return { key, driverOptions };
}

function idOf(option: object): number {
  if (!functions.ids.has(option)) functions.ids.set(option, ++functions.lastId);
  return functions.ids.get(option) as number;
}
