import { isDeepStrictEqual } from 'node:util';
import { ReplicatedDatabaseError } from '../base/errors.js';
import type { Core } from '../database/core.js';
import type { Variant } from '../driver/command.js';
import type { Endpoint } from '../driver/endpoint.js';
import type { DriverConfig, Face } from './face.js';

/** A driver's configuration, sorted by how each option takes effect. */
export interface ClientConfig {
  /** Everything that was given. */
  readonly given: DriverConfig;
  /** Undefined if there are none, which is the drivers' quicker path. */
  readonly perQuery: DriverConfig | undefined;
  /** Undefined if the database's own connections will do. */
  readonly variant: Variant | undefined;
}

const functionIds = new WeakMap<object, number>();
let lastFunctionId = 0;

/** Options that the face does not list are the database's business (address, login, pool size), or unknown to the driver. */
export function readClientConfig(core: Core, face: Face, config: DriverConfig): ClientConfig {
  const given = face.expandUrl(config);
  const endpoints = core.cluster.nodes.map(({ settings }) => settings.endpoint);
  checkHonoured(core, face, given, endpoints);

  const perQuery = face.perQueryOptions.filter((name) => isGiven(given[name]));
  const differs = (name: string): boolean =>
    isGiven(given[name]) &&
    endpoints.some(
      ({ driverOptions }) => !isDeepStrictEqual(given[name], driverOptions[name] ?? face.handshakeOptions[name]),
    );
  const handshake = Object.keys(face.handshakeOptions).filter(differs);
  const pick = (names: string[]): DriverConfig => Object.fromEntries(names.map((name) => [name, given[name]]));
  return {
    given,
    perQuery: perQuery.length > 0 ? pick(perQuery) : undefined,
    variant: handshake.length > 0 ? toVariant(pick(handshake)) : undefined,
  };
}

function checkHonoured({ settings }: Core, face: Face, given: DriverConfig, endpoints: readonly Endpoint[]): void {
  const refused = face.refusedOptions.find((name) => given[name]);
  if (refused) {
    const message = `${face.entryPoint} cannot honour the option "${refused}": the ReplicatedDatabase opens the connections`;
    throw new ReplicatedDatabaseError('INVALID_CONFIG', message);
  }
  if (given.ssl && endpoints.some(({ ssl, socketPath }) => !ssl && !socketPath)) {
    const message = 'The option "ssl" asks for TLS, but a node has none. Move it to the ReplicatedDatabase';
    throw new ReplicatedDatabaseError('INVALID_CONFIG', message);
  }
  if (given.database && !endpoints.some(({ database }) => database === given.database)) {
    settings.logger.warn(
      { asked: given.database, used: endpoints[0]?.database },
      'a stand-in driver was given another database name than the one that it uses',
    );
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
  if (!functionIds.has(option)) functionIds.set(option, ++lastFunctionId);
  return functionIds.get(option) as number;
}
