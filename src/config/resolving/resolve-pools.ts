import { WRITE_POOL } from '../../routing/pool-names.js';
import type { Layer } from '../reading/layer.js';
import { toLayers } from '../reading/read-connection.js';
import { LIMIT_FIELDS } from '../reading/read-limits.js';
import { type GivenPool, TO_PRIMARY } from '../reading/read-pool.js';
import type { PoolSettings } from '../settings.js';
import { didYouMean } from '../validation/did-you-mean.js';
import type { OptionPath } from '../validation/problems.js';

const DEFAULT_MAX_LAG_MS: number = 10_000;

/** What a pool hands down to its nodes. */
export function poolLayers(given: GivenPool, place: OptionPath): Layer[] {
  const limits = Object.entries(given).filter(([key]) => Object.hasOwn(LIMIT_FIELDS, key));
  return [...toLayers(given, place), { place, values: { pool: Object.fromEntries(limits) } }];
}

export function resolvePools(
  names: readonly string[],
  given: ReadonlyMap<string, GivenPool>,
  place: OptionPath,
): Map<string, PoolSettings> {
  for (const name of given.keys()) {
    if (!names.includes(name))
      place.at(name).report(`Must be write, read or a group of replication.groups.${didYouMean(name, names)}`);
  }
  const pools = new Map(names.map((name) => [name, resolvePool(name, given.get(name) ?? {}, place.at(name))]));
  for (const [name, { fallback }] of pools) {
    const at = place.at(name).at('fallback');
    if (fallback !== undefined && !pools.has(fallback.pool)) {
      at.report(`Names no pool.${didYouMean(fallback.pool, ['primary', ...names])}`);
    } else if (leadsBackTo(name, pools)) {
      at.report('Leads in a circle back to this pool.');
    }
  }
  return pools;
}

function resolvePool(name: string, given: GivenPool, place: OptionPath): PoolSettings {
  const isWrite = name === WRITE_POOL;
  for (const key of ['fallback', 'maxLagMs'] as const) {
    if (isWrite && given[key]) place.at(key).report('Is for pools of replicas only.');
  }
  const algorithm = given.algorithm ?? (isWrite ? 'priority' : 'round-robin');
  // These are chosen for where they send a statement, which speed must not overrule.
  const placesByRule = algorithm === 'hash' || algorithm === 'priority' || typeof algorithm !== 'string';
  return Object.freeze({
    algorithm,
    avoidSlow: given.avoidSlow ?? !placesByRule,
    fallback: isWrite || given.fallback === false ? undefined : (given.fallback ?? TO_PRIMARY),
    maxLagMs: given.maxLagMs ?? DEFAULT_MAX_LAG_MS,
  });
}

function leadsBackTo(start: string, pools: ReadonlyMap<string, PoolSettings>): boolean {
  let current: string | undefined = start;
  for (let step = 0; step < pools.size && current !== undefined; step++) {
    current = pools.get(current)?.fallback?.pool;
    if (current === start) return true;
  }
  return false;
}
