import type { Logger } from '../../base/logger.js';
import { mergeLayers } from '../../config/reading/layer.js';
import { type GivenOptions, readOptions } from '../../config/reading/read-options.js';
import { readSqlName } from '../../config/reading/read-routing.js';
import { resolveLogger } from '../../config/resolving/resolve-logger.js';
import { resolveGiven } from '../../config/resolving/resolve-settings.js';
import type { Settings } from '../../config/settings.js';
import { didYouMean } from '../../config/validation/did-you-mean.js';
import { InvalidConfigError, OptionPath } from '../../config/validation/problems.js';
import { listOf, record } from '../../config/validation/readers.js';
import { WRITE_POOL } from '../../routing/pool-names.js';
import type { SqlDialect } from '../../sql/statement.js';
import { groupsOf, inherit, layersOf, withoutOtherGroups } from './inheritance.js';

export interface ShardedSettings {
  readonly unsharded: Settings;
  /** False when the top-level options only serve the shards to inherit from. */
  readonly usesUnsharded: boolean;
  readonly shards: ReadonlyMap<string, Settings>;
  readonly sharedTables: readonly string[];
  readonly defaultShard: string | undefined;
}

/** Checks the options of every shard. Throws `INVALID_CONFIG` with every problem it finds. */
export function resolveShards(options: unknown): ShardedSettings {
  const root = new OptionPath();
  const source = record(options, root);
  if (!source) throw root.error();
  const { shards: shardOptions, sharedTables: tableNames, defaultShard: defaultId, ...rest } = source;
  const read = readOptions(rest, root);
  // Made here, so that a level name gives one logger and not one a shard.
  const shared = { ...read, logger: resolveLogger(read.logger ?? 'silent') };
  const given = readShards(shardOptions, root.at('shards'));
  const sharedTables = listOf(readSqlName)(tableNames ?? [], root.at('sharedTables')) ?? [];
  const defaultShard = readDefaultShard(defaultId, [...given.keys()], root.at('defaultShard'));

  const shards = new Map<string, Settings>();
  for (const [id, own] of given) {
    const settings = unlessInvalid(() => resolveShard(id, own, shared, root));
    if (settings) shards.set(id, settings);
  }
  const unsharded = unlessInvalid(() => {
    const ofShards = [...given.values()].flatMap(groupsOf);
    const own = withoutOtherGroups(shared, (group) => groupsOf(shared).includes(group) || !ofShards.includes(group));
    return resolveGiven({ ...own, dialect: dialectOf(shared, given, root) }, root);
  });
  if (unsharded) checkApart(unsharded, shards, root.at('shards'));
  root.throwIfProblems();
  const usesUnsharded = sharedTables.length > 0 || hasOwnNodes(shared);
  return { unsharded: unsharded as Settings, usesUnsharded, shards, sharedTables, defaultShard };
}

function readShards(value: unknown, place: OptionPath): Map<string, GivenOptions> {
  const entries = Object.entries(record(value, place) ?? {});
  if (entries.length === 0) place.report('Must have at least one shard, by its id.');
  return new Map(
    entries.map(([id, own]) => [
      id,
      readOptions(typeof own === 'string' || own instanceof URL ? { url: own } : own, place.at(id)),
    ]),
  );
}

function readDefaultShard(value: unknown, ids: readonly string[], place: OptionPath): string | undefined {
  if (value === undefined || value === null) return undefined;
  const id = String(value);
  return ids.includes(id) ? id : place.report(`Names no shard.${didYouMean(id, ids)}`);
}

/** The problems stay in their `OptionPath`, to be thrown together with those of the other shards. */
function unlessInvalid(resolve: () => Settings): Settings | undefined {
  try {
    return resolve();
  } catch (error) {
    if (error instanceof InvalidConfigError) return undefined;
    throw error;
  }
}

function resolveShard(id: string, own: GivenOptions, shared: GivenOptions, root: OptionPath): Settings {
  const place = root.at('shards').at(id);
  const { host, socketPath } = mergeLayers([
    ...layersOf(shared, WRITE_POOL, root),
    ...layersOf(own, WRITE_POOL, place),
  ]);
  if (hasOwnNodes(shared) && !hasOwnNodes(own) && !host && !socketPath)
    place.report('Needs a host, url or replication of its own. A shard does not inherit replication.');
  const name = own.name ?? (shared.name && `${shared.name}#${id}`);
  const settings = resolveGiven({ ...inherit(shared, own), name }, place, (pool) => layersOf(shared, pool, root));
  return Object.freeze({
    ...settings,
    name: name ?? `${settings.name}#${id}`,
    shard: id,
    logger: withShard(settings.logger, id),
  });
}

function hasOwnNodes({ replication, write }: GivenOptions): boolean {
  return Boolean(replication?.write ?? write);
}

/** Shards that are given as URLs may be all that names the dialect. */
function dialectOf(
  shared: GivenOptions,
  shards: ReadonlyMap<string, GivenOptions>,
  root: OptionPath,
): SqlDialect | undefined {
  return [shared, ...shards.values()]
    .flatMap((given) => [
      ...layersOf(given, WRITE_POOL, root),
      ...(given.replication?.write ?? given.write ?? []).flatMap((node) => node.layers),
    ])
    .map(({ dialect }) => dialect ?? undefined)
    .find(Boolean);
}

function checkApart(unsharded: Settings, shards: ReadonlyMap<string, Settings>, place: OptionPath): void {
  const names = new Set([unsharded.name]);
  for (const [id, { name, dialect }] of shards) {
    if (names.has(name)) place.at(id).at('name').report('Another shard, or the unsharded database, has the same name.');
    if (dialect !== unsharded.dialect)
      place.at(id).report(`Is for ${dialect}, but the dialect is ${unsharded.dialect}.`);
    names.add(name);
  }
}

function withShard(logger: Logger, shard: string): Logger {
  const at =
    (level: 'debug' | 'info' | 'warn' | 'error'): Logger['debug'] =>
    (fields, message) =>
      logger[level]({ shard, ...fields }, message);
  const levels = { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
  return logger.isLevelEnabled ? { ...levels, isLevelEnabled: logger.isLevelEnabled.bind(logger) } : levels;
}
