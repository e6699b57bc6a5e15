import type { RoutingSettings } from '../../routing/route.js';
import { type Given, objectOf } from '../validation/fields.js';
import type { OptionPath } from '../validation/problems.js';
import { choice, filledText, flag, listOf, mapOf, type Reader } from '../validation/readers.js';

export const readReadsTarget: Reader<RoutingSettings['reads']> = choice(['replica', 'primary'], {
  slave: 'replica',
  master: 'primary',
});

/** As the classifier gives names: lower-case and without quotes. */
export function readSqlName(value: unknown, place: OptionPath): string | undefined {
  const name = filledText(value, place)?.trim().replace(/["`]/g, '').toLowerCase();
  if (name === undefined || /^[^.,*()]+(\.[^.,*()]+)?$/.test(name)) return name;
  return place.report('Must be one name or schema.name, without patterns or brackets.');
}

function readSqlNames(value: unknown, place: OptionPath): readonly string[] | undefined {
  return Object.freeze(listOf(readSqlName)(value, place));
}

export const readRouting: Reader<Given<RoutingSettings>> = objectOf<RoutingSettings>({
  reads: readReadsTarget,
  primaryTables: readSqlNames,
  primaryFunctions: readSqlNames,
  replicaFunctions: readSqlNames,
  groupTables: mapOf(filledText),
  pinReplica: flag,
});
