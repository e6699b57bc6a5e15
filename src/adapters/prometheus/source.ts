import { coreOf } from '../../database/core-registry.js';
import type { ReplicatedDatabase } from '../../database/replicated-database.js';
import { shardSetOf } from '../../database/shards/shard-set.js';

/** What one call of `registerMetrics` covers: a database, or shards that open one by one. */
export interface Source {
  /** Every value that it may give the label `database`. */
  readonly names: readonly string[];
  isClosed(): boolean;
  /** Calls `add` for each database, now or when it opens. Returns the function that stops that. */
  watch(add: (name: string, db: ReplicatedDatabase) => void): () => void;
}

export function sourceOf(db: object, name: string | undefined): Source {
  const shards = shardSetOf(db);
  if (!shards) {
    const core = coreOf(db);
    const label = name ?? core.settings.name;
    return {
      names: [label],
      isClosed: () => core.closed,
      watch(add) {
        add(label, db as ReplicatedDatabase);
        return () => undefined;
      },
    };
  }
  const nameOf = ({ shard, name: own }: { shard?: string | undefined; name: string }): string =>
    name === undefined ? own : shard === undefined ? name : `${name}#${shard}`;
  return {
    names: shards.allSettings.filter((each) => each.shard !== undefined || shards.settings.usesUnsharded).map(nameOf),
    isClosed: () => shards.closed,
    watch: (add) => shards.watch((opened) => add(nameOf(coreOf(opened).settings), opened)),
  };
}
