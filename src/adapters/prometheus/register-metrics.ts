import type { Registry, RegistryContentType } from 'prom-client';
import { peerError } from '../../base/peer.js';
import { processWide } from '../../base/process-wide.js';
import { checkOptionNames, invalidArgument } from '../../database/arguments.js';
import type { ReplicatedDatabase } from '../../database/replicated-database.js';
import type { ShardedDatabase } from '../../database/shards/sharded-database.js';
import { Exporter } from './exporter.js';
import type { PromClient } from './instruments.js';
import { sourceOf } from './source.js';

export interface MetricsOptions {
  /** The label `database`. Default: `db.name`. A shard's has `#` and its id added. */
  name?: string | undefined;
}

const exporters = processWide('exporters', () => new WeakMap<Registry, Exporter>());

/**
 * Publishes a database's metrics on a prom-client registry, by default the global one. Several databases may share it.
 * Returns the function that removes them; closing the database does that too.
 */
export function registerMetrics(
  db: ReplicatedDatabase | ShardedDatabase,
  registry?: Registry<RegistryContentType>,
  options: MetricsOptions = {},
): () => void {
  const client = loadPromClient();
  const target = (registry ?? client.register) as Registry;
  if (typeof target.registerMetric !== 'function')
    throw invalidArgument('The second argument of registerMetrics must be a prom-client Registry');
  checkOptionNames('registerMetrics', options, ['name']);
  const { name } = options;
  if (name !== undefined && (typeof name !== 'string' || name === ''))
    throw invalidArgument('The name for registerMetrics must be text');
  const source = sourceOf(db, name);
  const known = exporters.get(target);
  const exporter = known?.registered ? known : new Exporter(client, target);
  exporters.set(target, exporter);
  return exporter.add(source);
}

function loadPromClient(): PromClient {
  try {
    return require('prom-client');
  } catch (error) {
    throw peerError('prom-client', 'registerMetrics', error);
  }
}
