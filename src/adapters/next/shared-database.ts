import { processWide } from '../../base/process-wide.js';
import { checkFunction, invalidArgument } from '../../database/arguments.js';
import { coreOf } from '../../database/core-registry.js';
import type { ReplicatedDatabase } from '../../database/replicated-database.js';
import { shardSetOf } from '../../database/shards/shard-set.js';
import type { ShardedDatabase } from '../../database/shards/sharded-database.js';

const byName = processWide('sharedDatabases', () => new Map<string, object>());

/**
 * The one database of this name in the process, however many bundles and hot reloads run the module that asks for it.
 * `create` is called the first time, and again only after the database was closed.
 */
export function sharedDatabase<Database extends ReplicatedDatabase | ShardedDatabase>(
  name: string,
  create: () => Database,
): Database {
  if (typeof name !== 'string') throw invalidArgument('sharedDatabase takes a name, and then a function');
  checkFunction('sharedDatabase', create);
  const known = byName.get(name);
  if (known && !insideOf(known).closed) return known as Database;
  const db = create();
  insideOf(db);
  byName.set(name, db);
  return db;
}

/** Throws for what is no database. */
function insideOf(db: object): { readonly closed: boolean } {
  return shardSetOf(db) ?? coreOf(db);
}
