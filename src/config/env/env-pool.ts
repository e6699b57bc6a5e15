import { READ_POOL } from '../../routing/pool-names.js';
import { RESERVED_GROUP_NAMES } from '../reading/read-replication.js';
import type { OptionPath } from '../validation/problems.js';
import { EnvNode } from './env-node.js';
import { type Meaning, splitList, type Variable } from './variables.js';

export interface EnvPool {
  /** `DB_READ_PORT` and the like: for every node of the pool. */
  readonly common: EnvNode;
  /** By their text, so that an address given twice is one node. */
  readonly listed: Map<string, EnvNode>;
  readonly numbered: Map<number, EnvNode>;
}

export function addToPool(
  pools: Map<string, EnvPool>,
  name: string,
  { setting, number }: Meaning,
  variable: Variable,
  place: OptionPath,
): void {
  if (/^DATABASE_.*REPLICA/.test(variable.bareName) && name !== READ_POOL && RESERVED_GROUP_NAMES.includes(name)) {
    place.report(`A group of replicas cannot be named ${name}.`);
  }
  const pool: EnvPool = pools.get(name) ?? { common: new EnvNode(), listed: new Map(), numbered: new Map() };
  pools.set(name, pool);
  if (number !== undefined) {
    pool.numbered.set(number, (pool.numbered.get(number) ?? new EnvNode()).set(setting, variable.value, place));
  } else if (setting === 'url' || setting === 'host' || setting === 'socketPath') {
    const items = setting === 'socketPath' ? [variable.value] : splitList(variable.value, setting);
    for (const item of items) pool.listed.set(item, new EnvNode().set(setting, item, place));
  } else {
    pool.common.set(setting, variable.value, place);
  }
}
