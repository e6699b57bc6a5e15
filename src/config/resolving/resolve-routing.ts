import { isSameName, type RoutingSettings } from '../../routing/route.js';
import { didYouMean } from '../validation/did-you-mean.js';
import { type Given, objectOf, withDefaults } from '../validation/fields.js';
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

export function resolveRouting(
  given: Given<RoutingSettings>,
  readPools: readonly string[],
  place: OptionPath,
): RoutingSettings {
  const groupTables = new Map<string, string>();
  for (const [table, group] of given.groupTables ?? []) {
    const at = place.at('groupTables').at(table);
    const name = readSqlName(table, at) ?? table;
    if (!readPools.includes(group)) at.report(`Names no group of replication.groups.${didYouMean(group, readPools)}`);
    if ((groupTables.get(name) ?? group) !== group) at.report('The same table is also given to another group.');
    groupTables.set(name, group);
  }
  for (const name of given.replicaFunctions ?? []) {
    if (given.primaryFunctions?.some((other) => isSameName(name, other)))
      place.at('replicaFunctions').report(`Names ${name}, which is also in routing.primaryFunctions.`);
  }
  const none: readonly string[] = Object.freeze([]);
  return withDefaults<RoutingSettings>(
    {
      reads: 'replica',
      primaryTables: none,
      primaryFunctions: none,
      replicaFunctions: none,
      groupTables,
      pinReplica: false,
    },
    { ...given, groupTables },
  );
}
