import { isSameName, type RoutingSettings } from '../../routing/route.js';
import { readSqlName } from '../reading/read-routing.js';
import { didYouMean } from '../validation/did-you-mean.js';
import { type Given, withDefaults } from '../validation/fields.js';
import type { OptionPath } from '../validation/problems.js';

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
