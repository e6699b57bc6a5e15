import { describeError, ReplicatedDatabaseError } from '../../base/errors.js';

const MAX_DESCRIBED_SHARDS = 20;

/** The `SHARDS_FAILED` error. Every shard was tried; `cause` is the error of the first that failed. */
export class ShardsFailedError<T = unknown> extends ReplicatedDatabaseError {
  readonly failed: readonly string[];
  readonly succeeded: readonly string[];
  /** What was thrown, by shard. */
  declare readonly errors: Readonly<Record<string, unknown>>;
  /** What was returned, by shard. */
  declare readonly results: Readonly<Record<string, T>>;

  constructor(errors: ReadonlyMap<string, unknown>, results: ReadonlyMap<string, T>) {
    const causes = listed([...errors].map(([id, error]) => `${id} (${describeError(error)})`));
    const message = `${errors.size} of ${errors.size + results.size} shards failed: ${causes}. Succeeded: ${listed([...results.keys()])}`;
    super('SHARDS_FAILED', message, errors.values().next().value);
    this.failed = [...errors.keys()];
    this.succeeded = [...results.keys()];
    // Not enumerable, so that logging the error does not log rows.
    Object.defineProperties(this, {
      errors: { value: Object.fromEntries(errors) },
      results: { value: Object.fromEntries(results) },
    });
  }
}

function listed(items: readonly string[]): string {
  const more = items.length > MAX_DESCRIBED_SHARDS ? ` and ${items.length - MAX_DESCRIBED_SHARDS} more` : '';
  return `${items.slice(0, MAX_DESCRIBED_SHARDS).join(', ') || 'none'}${more}`;
}

/** Runs `work` for every id, also after a failure, and settles once nothing is under way. */
export async function forEachShard<T>(
  ids: readonly string[],
  concurrency: number,
  work: (id: string) => Promise<T>,
): Promise<Record<string, T>> {
  const outcomes = new Map<string, PromiseSettledResult<T>>();
  const pending = ids.values();
  const worker = async (): Promise<void> => {
    for (const id of pending) outcomes.set(id, (await Promise.allSettled([work(id)]))[0]);
  };
  await Promise.all(Array.from({ length: Math.min(concurrency, ids.length) }, worker));

  const results = new Map<string, T>();
  const errors = new Map<string, unknown>();
  for (const id of ids) {
    const outcome = outcomes.get(id) as PromiseSettledResult<T>;
    if (outcome.status === 'fulfilled') results.set(id, outcome.value);
    else errors.set(id, outcome.reason);
  }
  if (errors.size > 0) throw new ShardsFailedError(errors, results);
  return Object.fromEntries(results);
}
