import type { AlgorithmName, Scheduler } from './scheduler.js';

export interface Fallback {
  /** `write` for the primary, or the name of another read pool. */
  readonly pool: string;
  /** How many displaced reads run there at once; Infinity for no limit. */
  readonly maxConcurrent: number;
}

export interface PoolSettings {
  readonly algorithm: AlgorithmName | Scheduler;
  /** Undefined for none, and for the write pool. Fallbacks never form a circle. */
  readonly fallback: Fallback | undefined;
  readonly maxLagMs: number;
}

/** Names of tables and functions are lower-case, as `name` or `schema.name`. */
export interface RoutingSettings {
  readonly reads: 'replica' | 'primary';
  readonly primaryTables: readonly string[];
  readonly primaryFunctions: readonly string[];
  readonly groupTables: ReadonlyMap<string, string>;
  readonly pinReplica: boolean;
}
