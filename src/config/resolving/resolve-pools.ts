import { READ_POOL, WRITE_POOL } from '../../routing/pool-names.js';
import type { AlgorithmName, Scheduler } from '../../routing/scheduler.js';
import { ALGORITHM_SYNONYMS, CONNECTION_SPELLINGS, LIMIT_SPELLINGS } from '../reading/foreign-spellings.js';
import type { Layer } from '../reading/layer.js';
import { CONNECTION_FIELDS, type ConnectionFields, LIMIT_FIELDS, toLayers } from '../reading/read-connection.js';
import type { Fallback, PoolLimits, PoolSettings } from '../settings.js';
import { didYouMean } from '../validation/did-you-mean.js';
import { type Given, objectOf } from '../validation/fields.js';
import type { OptionPath } from '../validation/problems.js';
import { choice, filledText, flag, isRecord, numberWhere, type Reader, wholeNumber } from '../validation/readers.js';

interface PoolFields extends ConnectionFields, PoolLimits {
  algorithm: AlgorithmName | Scheduler;
  fallback: Fallback | false;
  maxLagMs: number;
  avoidSlow: boolean;
}

export type GivenPool = Given<PoolFields>;

const DEFAULT_MAX_LAG_MS: number = 10_000;
const TO_PRIMARY: Fallback = Object.freeze({ pool: WRITE_POOL, maxConcurrent: Infinity });

export const readAlgorithmName: Reader<AlgorithmName> = choice<AlgorithmName>(
  ['round-robin', 'weighted', 'least-connection', 'least-response-time', 'hash', 'random', 'priority'],
  ALGORITHM_SYNONYMS,
);

function readAlgorithm(value: unknown, place: OptionPath): AlgorithmName | Scheduler | undefined {
  if (typeof value === 'string') return readAlgorithmName(value, place);
  if (isRecord(value) && typeof value.pick === 'function') return value as unknown as Scheduler;
  return place.report('Must be the name of an algorithm, or an object with a pick(candidates, context) method.');
}

function readFallback(value: unknown, place: OptionPath): Fallback | false | undefined {
  if (typeof value === 'boolean') return value && TO_PRIMARY;
  if (typeof value !== 'string' && !isRecord(value))
    return place.report('Must be true, false, "primary", the name of a pool, or { to, maxConcurrent }.');
  const given = objectOf<{ to: string; maxConcurrent: number }>({
    to: filledText,
    maxConcurrent: (limit, at) => (limit === Infinity ? limit : wholeNumber(1)(limit, at)),
  })(typeof value === 'string' ? { to: value } : value, place);
  const to = given.to ?? 'primary';
  const pool = to === 'primary' ? WRITE_POOL : to === 'replica' ? READ_POOL : to;
  return Object.freeze({ pool, maxConcurrent: given.maxConcurrent ?? Infinity });
}

export const readPool: Reader<GivenPool> = objectOf<PoolFields>(
  {
    ...CONNECTION_FIELDS,
    ...LIMIT_FIELDS,
    algorithm: readAlgorithm,
    fallback: readFallback,
    avoidSlow: flag,
    maxLagMs: numberWhere((ms) => ms > 0, 'a number of milliseconds above 0, or Infinity'),
  },
  { ...LIMIT_SPELLINGS, aliases: { ...CONNECTION_SPELLINGS.aliases, ...LIMIT_SPELLINGS.aliases } },
);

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
