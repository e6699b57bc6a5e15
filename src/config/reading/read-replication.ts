import { READ_POOL, WRITE_POOL } from '../../routing/pool-names.js';
import type { RoutingSettings } from '../../routing/route.js';
import type { AlgorithmName } from '../../routing/scheduler.js';
import type { DiscoverySettings } from '../settings.js';
import { type Given, objectOf } from '../validation/fields.js';
import type { OptionPath } from '../validation/problems.js';
import { callback, mapOf, timerMs } from '../validation/readers.js';
import { REPLICATION_SPELLINGS } from './foreign-spellings.js';
import { type Layer, mergeLayers } from './layer.js';
import { type GivenNode, readNodes } from './read-node.js';
import { readAlgorithmName } from './read-pool.js';
import { readReadsTarget } from './read-routing.js';

interface ReplicationFields {
  write: GivenNode[];
  read: GivenNode[];
  groups: Map<string, GivenNode[]>;
  discover: DiscoverySettings['discover'];
  discoverIntervalMs: number;
  /** TypeORM's `pools.read.algorithm`. */
  selector: AlgorithmName;
  /** TypeORM's `routing.reads`. */
  defaultMode: RoutingSettings['reads'];
}

export type GivenReplication = Given<ReplicationFields>;

export const RESERVED_GROUP_NAMES: readonly string[] = [WRITE_POOL, READ_POOL, 'primary', 'replica', ''];

export function readReplication(value: unknown, place: OptionPath): GivenReplication | undefined {
  if (value === false) return undefined;
  return objectOf<ReplicationFields>(
    {
      write: readNodes,
      read: readNodes,
      groups: mapOf(readNodes),
      discover: callback,
      discoverIntervalMs: timerMs(1),
      selector: readAlgorithmName,
      defaultMode: readReadsTarget,
    },
    REPLICATION_SPELLINGS,
  )(value, place);
}

/** The nodes of every pool: `write`, `read`, then the groups. Without `write`, what it would inherit is the primary. */
export function listNodes(
  given: GivenReplication,
  inheritedByWrite: readonly Layer[],
  root: OptionPath,
): Map<string, GivenNode[]> {
  const place = root.at('replication');
  const { host, socketPath } = mergeLayers(inheritedByWrite);
  const hasReplicas = given.read || given.groups || given.discover;
  if (given.write?.length === 0) place.at('write').report('Must list at least one node.');
  if (!given.write && hasReplicas && !host && !socketPath)
    place.at('write').report('Is missing, and no shared host or url names the primary.');
  const listed = new Map([
    [WRITE_POOL, given.write ?? [{ place: root, layers: [] }]],
    [READ_POOL, given.read ?? []],
  ]);
  for (const [name, nodes] of given.groups ?? []) {
    if (RESERVED_GROUP_NAMES.includes(name))
      place.at('groups').at(name).report('A group needs a name other than write, read, primary or replica.');
    else listed.set(name, nodes);
  }
  return listed;
}
