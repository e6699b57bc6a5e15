import type { Layer } from '../../config/reading/layer.js';
import { CONNECTION_FIELDS, toLayers } from '../../config/reading/read-connection.js';
import type { GivenOptions } from '../../config/reading/read-options.js';
import type { GivenPool } from '../../config/reading/read-pool.js';
import { poolLayers } from '../../config/resolving/resolve-pools.js';
import { type Given, overlay } from '../../config/validation/fields.js';
import type { OptionPath } from '../../config/validation/problems.js';
import { READ_POOL, WRITE_POOL } from '../../routing/pool-names.js';

/** Connection settings are inherited too, but as layers, so that a shard's URL wins over a shared host. */
const NOT_COPIED: readonly string[] = [...Object.keys(CONNECTION_FIELDS), 'name', 'replication', 'write', 'read'];

/** The connection settings that `given` hands to the nodes of one pool. */
export function layersOf(given: GivenOptions, pool: string, place: OptionPath): Layer[] {
  return [...toLayers(given, place), ...poolLayers(given.pools?.get(pool) ?? {}, place.at('pools').at(pool))];
}

export function groupsOf({ replication }: GivenOptions): string[] {
  return [...(replication?.groups?.keys() ?? [])];
}

/** Shared options may speak of a group that only some of the databases have. */
export function withoutOtherGroups(given: GivenOptions, keeps: (group: string) => boolean): GivenOptions {
  const applies = (pool: string): boolean => pool === WRITE_POOL || pool === READ_POOL || keeps(pool);
  const groupTables = new Map([...(given.routing?.groupTables ?? [])].filter(([, group]) => applies(group)));
  const pools = new Map([...(given.pools ?? [])].filter(([pool]) => applies(pool)));
  return { ...given, pools, routing: { ...given.routing, groupTables } };
}

/** A shard's options over the shared ones, apart from what `layersOf` gives. */
export function inherit(allShared: GivenOptions, own: GivenOptions): GivenOptions {
  const shared = withoutOtherGroups(allShared, (group) => groupsOf(own).includes(group));
  const pools = new Map(own.pools);
  for (const [name, { algorithm, fallback, maxLagMs, avoidSlow }] of own.pools === null ? [] : (shared.pools ?? []))
    pools.set(name, { ...overlay<GivenPool>({}, { algorithm, fallback, maxLagMs, avoidSlow }), ...pools.get(name) });
  const merged = <T extends object>(base?: Given<T> | null, over?: Given<T> | null): Partial<T> =>
    overlay<T>(base ?? {}, over);
  return {
    ...Object.fromEntries(Object.entries(shared).filter(([key]) => !NOT_COPIED.includes(key))),
    ...own,
    pools,
    health: merged(shared.health, own.health),
    failover: merged(shared.failover, own.failover),
    consistency: merged(shared.consistency, own.consistency),
    routing: merged(shared.routing, own.routing),
  };
}
