import { ReplicatedDatabaseError } from '../../base/errors.js';
import type { SqlInput } from '../../sql/template/query-input.js';
import type { HeldQueryable } from '../api.js';
import type { ShardSet } from './shard-set.js';

type Body<T> = (connection: HeldQueryable) => T | Promise<T>;

/** Gives `body` a connection that refuses shared tables: the shard may have an empty table of the same name. */
export function withGuardedConnection<T>(shards: ShardSet, body: Body<T>): Body<T> {
  if (typeof body !== 'function') return body;
  const check = (sql: SqlInput): void => {
    if (!shards.isShared(sql)) return;
    throw new ReplicatedDatabaseError(
      'CROSS_SHARD',
      "This statement is about sharedTables, and cannot run in a shard's transaction or connection. Run it before or after",
    );
  };
  return (connection) =>
    body({
      get node(): string {
        return connection.node;
      },
      attempt: connection.attempt,
      async query(sql, values, options) {
        check(sql);
        return connection.query(sql, values, options);
      },
      async *stream(sql, values, options) {
        check(sql);
        yield* connection.stream(sql, values, options);
      },
      transaction: (inner, options) => connection.transaction(withGuardedConnection(shards, inner), options),
    });
}
