import { READ_POOL, WRITE_POOL } from '../../routing/pool-names.js';
import type { SqlDialect } from '../../sql/statement.js';
import type { Layer } from '../reading/layer.js';
import { toLayers } from '../reading/read-connection.js';
import { type GivenOptions, readOptions } from '../reading/read-options.js';
import { type GivenReplication, listNodes } from '../reading/read-replication.js';
import type { ConsistencySettings, HealthSettings, NodeSettings, Settings } from '../settings.js';
import { didYouMean } from '../validation/did-you-mean.js';
import { type Given, withDefaults } from '../validation/fields.js';
import { OptionPath } from '../validation/problems.js';
import { isRecord } from '../validation/readers.js';
import { addressOf } from './build-endpoint.js';
import { resolveLogger } from './resolve-logger.js';
import { resolveAddedNode, resolveNodes } from './resolve-nodes.js';
import { poolLayers, resolvePools } from './resolve-pools.js';
import { resolveRouting } from './resolve-routing.js';

const DEFAULT_HEALTH: HealthSettings = {
  intervalMs: 500,
  timeoutMs: 2000,
  blacklistMs: 1000,
  maxBlacklistMs: 30_000,
  abandonAfterMs: 30_000,
  idleAfterMs: undefined,
  check: undefined,
};
const DEFAULT_FAILOVER: Settings['failover'] = {
  followPromotion: true,
  waitMs: 10_000,
  readRetries: 2,
  commitLog: undefined,
};
const DEFAULT_CONSISTENCY: ConsistencySettings = { mode: 'causal', waitMs: 20, stickyMs: 2000 };
const DEFAULT_DISCOVER_INTERVAL_MS: number = 5000;

/** Stands in for options that were resolved already, as those of a shard are long before it is opened. */
export class ResolvedOptions {
  readonly settings: Settings;

  constructor(settings: Settings) {
    this.settings = settings;
  }
}

/** Checks and merges the options, or a lone URL. Throws `INVALID_CONFIG` with every problem it finds. */
export function resolveSettings(options: unknown): Settings {
  if (options instanceof ResolvedOptions) return options.settings;
  const root = new OptionPath();
  const given = readOptions(typeof options === 'string' || options instanceof URL ? { url: options } : options, root);
  if (!isRecord(options) && typeof options !== 'string') throw root.error();
  return resolveGiven(given, root);
}

/** `beneath` gives the layers that a pool inherits from outside these options. */
export function resolveGiven(
  given: GivenOptions,
  root: OptionPath,
  beneath: (pool: string) => Layer[] = (): Layer[] => [],
): Settings {
  const replication = findReplication(given, root);

  const givenPools = new Map(given.pools);
  givenPools.set(READ_POOL, { algorithm: replication.selector, ...givenPools.get(READ_POOL) });
  const shared = toLayers(given, root);
  const inheritedBy = (pool: string): Layer[] => [
    ...beneath(pool),
    ...shared,
    ...poolLayers(givenPools.get(pool) ?? {}, root.at('pools').at(pool)),
  ];
  const listed = listNodes(replication, inheritedBy(WRITE_POOL), root);
  const poolNames = [...listed.keys()];
  const readPools = poolNames.filter((pool) => pool !== WRITE_POOL);
  const inheritance = new Map(poolNames.map((pool) => [pool, inheritedBy(pool)]));

  const nodeLayers = [...listed.values()].flat().flatMap((node) => node.layers);
  const dialect = given.dialect ?? findDialect([...[...inheritance.values()].flat(), ...nodeLayers], root);
  const nodes = Object.freeze(resolveNodes(listed, dialect, inheritance));
  const pools = resolvePools(poolNames, givenPools, root.at('pools'));
  const routing = resolveRouting({ reads: replication.defaultMode, ...given.routing }, readPools, root.at('routing'));
  const health = resolveHealth(given.health ?? {}, root.at('health'));
  root.throwIfProblems();
  root.raiseWarnings();

  const { endpoint } = nodes[0] as NodeSettings;
  // Discovery gives the same replicas again and again.
  const warnedOfReplicas = new Set<string>();
  const { discover, discoverIntervalMs } = replication;
  return Object.freeze({
    dialect,
    name: given.name ?? `${addressOf(endpoint)}/${endpoint.database ?? ''}`,
    named: typeof given.name === 'string',
    nodes,
    pools,
    resolveReplica(node: unknown, pool: string): NodeSettings {
      const group = new OptionPath('group');
      if (!readPools.includes(pool))
        group.report(`Must be one of ${readPools.join(', ')}.${didYouMean(String(pool), readPools)}`);
      group.throwIfProblems();
      return resolveAddedNode(node, pool, dialect, inheritance, nodes, warnedOfReplicas);
    },
    discovery: discover
      ? Object.freeze({ discover, intervalMs: discoverIntervalMs ?? DEFAULT_DISCOVER_INTERVAL_MS })
      : undefined,
    onConnect: given.onConnect ?? undefined,
    health,
    failover: withDefaults(DEFAULT_FAILOVER, given.failover),
    consistency: withDefaults(DEFAULT_CONSISTENCY, given.consistency),
    routing,
    redis: given.redis ?? undefined,
    prepare: given.prepare ?? true,
    pipeline: given.pipeline ?? true,
    sqlComments: given.sqlComments ?? false,
    logger: resolveLogger(given.logger ?? 'silent'),
  });
}

function findReplication(given: GivenOptions, root: OptionPath): GivenReplication {
  for (const key of ['write', 'read'] as const) {
    if (given[key] && given.replication?.[key])
      root.at(key).report(`Sets the same thing as replication.${key}. Keep one of them.`);
  }
  return { write: given.write, read: given.read, ...given.replication };
}

/** With none, it reports that and goes on with a guess, so that the other problems are found too. */
function findDialect(layers: readonly Layer[], root: OptionPath): SqlDialect {
  const dialect = layers.find((layer) => layer.dialect)?.dialect;
  if (!dialect) root.at('dialect').report('Is needed when no valid URL gives it: postgres, mysql or mariadb.');
  return dialect ?? 'postgres';
}

function resolveHealth(given: Given<HealthSettings>, place: OptionPath): HealthSettings {
  const maxBlacklistMs = Math.max(DEFAULT_HEALTH.maxBlacklistMs, given.blacklistMs ?? 0);
  const health = withDefaults({ ...DEFAULT_HEALTH, maxBlacklistMs }, given);
  if (health.maxBlacklistMs < health.blacklistMs)
    place.at('maxBlacklistMs').report(`Must be at least blacklistMs (${health.blacklistMs}).`);
  return health;
}
