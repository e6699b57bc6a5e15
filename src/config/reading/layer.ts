import type { ConnectionOptions } from 'node:tls';
import type { SqlDialect } from '../../sql/statement.js';
import type { PoolLimits } from '../settings.js';
import { type Given, overlay } from '../validation/fields.js';
import type { OptionPath } from '../validation/problems.js';
import { choice, type Reader } from '../validation/readers.js';
import { DIALECT_SYNONYMS } from './foreign-spellings.js';

export type Credential = string | (() => unknown);

export interface ConnectionValues {
  /** Several hosts make several nodes. */
  host: readonly string[];
  /** One for each host, where a URL gives them their own. */
  hostPorts: readonly (number | undefined)[];
  port: number;
  socketPath: string;
  user: Credential;
  password: Credential;
  database: string;
  charset: string;
  collation: string;
  timezone: string;
  searchPath: string;
  /** False where a URL says that a pooler is in between. */
  prepare: boolean;
  ssl: Given<ConnectionOptions> | false;
  driverOptions: Readonly<Record<string, unknown>>;
  pool: Given<PoolLimits>;
}

/** The connection settings from one source: a URL, the shared options, a pool or a node. */
export interface Layer {
  readonly place: OptionPath;
  readonly values: Given<ConnectionValues>;
  readonly dialect?: SqlDialect | null | undefined;
  readonly isUrl?: boolean;
}

export const readDialect: Reader<SqlDialect> = choice<SqlDialect>(['postgres', 'mysql'], DIALECT_SYNONYMS);

/** Later layers win. */
export function mergeLayers(layers: readonly Layer[]): Partial<ConnectionValues> {
  let merged: Partial<ConnectionValues> = {};
  let portIsFromUrl = false;
  for (const { values, isUrl = false } of layers) {
    // A node with its own host must not reach the shared socket, nor take the port out of another node's URL.
    if (values.host) delete merged.socketPath;
    if (values.host || values.port !== undefined) delete merged.hostPorts;
    if (values.host && isUrl && portIsFromUrl) delete merged.port;
    if (values.port !== undefined) portIsFromUrl = isUrl;
    merged = overlay<ConnectionValues>(merged, {
      ...values,
      ssl: values.ssl && overlay<ConnectionOptions>(merged.ssl || {}, values.ssl),
      driverOptions: overlay(merged.driverOptions ?? {}, values.driverOptions),
      pool: overlay<PoolLimits>(merged.pool ?? {}, values.pool),
    });
  }
  return merged;
}
