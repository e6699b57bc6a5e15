import { READ_POOL, WRITE_POOL } from '../../routing/pool-names.js';
import type { AlgorithmName, Scheduler } from '../../routing/scheduler.js';
import type { Fallback, PoolLimits } from '../settings.js';
import { type Given, objectOf } from '../validation/fields.js';
import type { OptionPath } from '../validation/problems.js';
import { choice, filledText, flag, isRecord, numberWhere, type Reader, wholeNumber } from '../validation/readers.js';
import { ALGORITHM_SYNONYMS, POOL_SPELLINGS } from './foreign-spellings.js';
import { CONNECTION_FIELDS, type ConnectionFields, connectionObjectOf } from './read-connection.js';
import { LIMIT_FIELDS } from './read-limits.js';

interface PoolFields extends ConnectionFields, PoolLimits {
  algorithm: AlgorithmName | Scheduler;
  fallback: Fallback | false;
  maxLagMs: number;
  avoidSlow: boolean;
}

export type GivenPool = Given<PoolFields>;

export const TO_PRIMARY: Fallback = Object.freeze({ pool: WRITE_POOL, maxConcurrent: Infinity });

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

export const readPool: Reader<GivenPool> = connectionObjectOf<PoolFields>(
  {
    ...CONNECTION_FIELDS,
    ...LIMIT_FIELDS,
    algorithm: readAlgorithm,
    fallback: readFallback,
    avoidSlow: flag,
    maxLagMs: numberWhere((ms) => ms > 0, 'a number of milliseconds above 0, or Infinity'),
  },
  POOL_SPELLINGS,
);
