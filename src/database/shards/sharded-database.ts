import { EventEmitter } from 'node:events';
import { inspect } from 'node:util';
import type { QueryResult, Row, Values } from '../../engines/query-result.js';
import type { CommitOutcome } from '../../execution/commit-log/commit-table.js';
import type { Session, SessionOptions } from '../../session/session.js';
import type { SqlInput } from '../../sql/template/query-input.js';
import type {
  HeldQueryable,
  Queryable,
  QueryOptions,
  ReplicaOptions,
  Transaction,
  TransactionOptions,
} from '../api.js';
import { checkFunction, checkOptionNames, invalidArgument, unknownName } from '../arguments.js';
import type { ReplicatedDatabase } from '../replicated-database.js';
import { isLeftOver, NO_SCOPE } from '../scope.js';
import { bind, session, withPrimary, withReplica } from '../scoped-calls.js';
import { forEachShard } from './all-shards.js';
import { withGuardedConnection } from './guard-connection.js';
import type {
  AllShardsOptions,
  ShardedDatabaseEvents,
  ShardedDatabaseOptions,
  ShardedExplanation,
  ShardedStatus,
  ShardId,
} from './options.js';
import { resolveShards } from './resolve-shards.js';
import { ShardSet } from './shard-set.js';

const DEFAULT_CONCURRENCY = 4;

/** Shards, each with a primary and replicas of its own, beside one unsharded database. Each opens on first use. */
export class ShardedDatabase extends EventEmitter<ShardedDatabaseEvents> implements Queryable {
  readonly #shards: ShardSet;

  /** Throws `INVALID_CONFIG`, listing every problem of every shard. */
  constructor(options: ShardedDatabaseOptions) {
    super();
    this.#shards = new ShardSet(resolveShards(options), this as EventEmitter);
  }

  /** `mysql` also stands for MariaDB. */
  get dialect(): 'postgres' | 'mysql' {
    return this.#shards.settings.unsharded.dialect;
  }

  get shardIds(): string[] {
    return [...this.#shards.settings.shards.keys()];
  }

  /** That of the enclosing `onShard`, else `defaultShard`. */
  get currentShard(): string | undefined {
    return this.#shards.currentId;
  }

  /** The database of the top-level options, which holds `sharedTables`. */
  get unsharded(): ReplicatedDatabase {
    return this.#shards.open(undefined);
  }

  /** Its statements run on that shard, whatever tables they name. */
  shard(id: ShardId): ReplicatedDatabase {
    return this.#shards.open(this.#shards.checkId(id));
  }

  /** Statements inside run on that shard, unless they are about `sharedTables`. */
  async onShard<T>(id: ShardId, body: () => T | PromiseLike<T>): Promise<T> {
    const checked = this.#shards.checkId(id);
    if (typeof body !== 'function') throw invalidArgument(`onShard takes a function after the id, not ${typeof body}`);
    // An ORM's query builder runs when it is awaited, so that has to happen inside the scope too.
    const run = (): Promise<T> => this.#shards.choice.run(checked, () => Promise.resolve(body()));
    const { scopes } = this.#shards;
    const outer = scopes.current;
    if (!outer || !isLeftOver(outer)) return run();
    return scopes.run({ ...outer, sinceEnd: { ...(outer.sinceEnd ?? NO_SCOPE), shard: checked } }, run);
  }

  /** Gives the results by shard. If any shard fails, the others still run, and it throws `SHARDS_FAILED`. */
  async onAllShards<T>(
    body: (id: string) => T | PromiseLike<T>,
    options: AllShardsOptions = {},
  ): Promise<Record<string, T>> {
    checkFunction('onAllShards', body);
    checkOptionNames('onAllShards', options, ['concurrency', 'shards']);
    const { concurrency = DEFAULT_CONCURRENCY, shards = this.shardIds } = options;
    if (!(concurrency >= 1 && (Number.isInteger(concurrency) || concurrency === Number.POSITIVE_INFINITY)))
      throw invalidArgument('concurrency must be a whole number of at least 1');
    if (!Array.isArray(shards)) throw invalidArgument('shards must be a list of ids');
    const ids = new Set(shards.map((id) => this.#shards.checkId(id)));
    return forEachShard([...ids], concurrency, (id) => this.onShard(id, () => body(id)));
  }

  /** Optional. Opens every shard, and the unsharded database if it has `sharedTables` or `replication`. */
  async connect(): Promise<void> {
    if (this.#shards.settings.usesUnsharded) await this.unsharded.connect();
    await this.onAllShards((id) => this.shard(id).connect());
  }

  query<R = Row>(sql: SqlInput, values?: Values | QueryOptions, options?: QueryOptions): Promise<QueryResult<R>> {
    try {
      return this.#shards.forStatement(sql).query(sql, values, options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** The shard is that of the call, not that of whoever first asks for a row. */
  stream<R = Row>(
    sql: SqlInput,
    values?: Values | QueryOptions,
    options?: QueryOptions,
  ): AsyncGenerator<R, void, undefined> {
    try {
      return this.#shards.forStatement(sql).stream(sql, values, options);
    } catch (error) {
      return failingStream(error);
    }
  }

  /** On the current shard. Inside it, a statement for any other database gets `CROSS_SHARD`. */
  async transaction<T>(body: (tx: Transaction) => T | Promise<T>, options?: TransactionOptions): Promise<T> {
    return this.#shards.current().transaction(withGuardedConnection(this.#shards, body), options);
  }

  /** On each database that `connect` opens and that has `failover.commitLog`. */
  async setUpCommitLog(): Promise<void> {
    const { unsharded, usesUnsharded, shards } = this.#shards.settings;
    const logged = this.shardIds.filter((id) => shards.get(id)?.failover.commitLog !== undefined);
    // With no log anywhere, this gives the error that says so.
    if (unsharded.failover.commitLog === undefined ? logged.length === 0 : usesUnsharded)
      await this.unsharded.setUpCommitLog();
    await this.onAllShards((id) => this.shard(id).setUpCommitLog(), { shards: logged });
  }

  /** On the current shard, which refuses the id of another. */
  async commitOutcome(commitId: string): Promise<CommitOutcome> {
    return this.#shards.current().commitOutcome(commitId);
  }

  /** One connection to the current shard's primary. */
  async withConnection<T>(body: (connection: HeldQueryable) => T | Promise<T>): Promise<T> {
    return this.#shards.current().withConnection(withGuardedConnection(this.#shards, body));
  }

  /** Everything inside runs on the primary of its shard. */
  withPrimary<T>(body: () => T | PromiseLike<T>): Promise<T> {
    return withPrimary(this.#shards.scopes, body);
  }

  /** Reads inside use the replicas of their shard. */
  async withReplica<T>(body: () => T | PromiseLike<T>, options: ReplicaOptions = {}): Promise<T> {
    const group = options?.group;
    if (group !== undefined && !this.#shards.allSettings.some(({ pools }) => pools.has(group))) {
      const known = new Set(this.#shards.allSettings.flatMap(({ pools }) => [...pools.keys()]));
      throw unknownName('group', group, [...known]);
    }
    return withReplica(this.#shards.scopes, body, options);
  }

  /** One request or job, with one token for all the shards that it uses. */
  session<T>(body: (session: Session) => T | PromiseLike<T>, options: SessionOptions = {}): Promise<T> {
    const shards = this.#shards;
    const open = (): Promise<T> => session(shards.scopes, shards.sessionHosts, body, options);
    const outer = shards.scopes.current;
    if (options?.fresh) return shards.choice.run(undefined, open);
    if (!outer || !isLeftOver(outer) || shards.choice.current === undefined) return open();
    return shards.choice.run(outer.sinceEnd?.shard ?? null, open);
  }

  /** Returns `body` tied to the caller's shard, session, transaction and routing, wherever it is run later. */
  bind<This, Args extends unknown[], R>(body: (this: This, ...args: Args) => R): (this: This, ...args: Args) => R {
    return bind(body);
  }

  explain(sql: SqlInput): ShardedExplanation {
    const shard = this.#shards.isShared(sql) ? undefined : this.currentShard;
    return { ...this.#shards.forStatement(sql).explain(sql), shard };
  }

  /** The nodes of the databases that have been opened. */
  status(): ShardedStatus {
    const nodesOf = ([shard, db]: [string | undefined, ReplicatedDatabase]): ShardedStatus['nodes'] =>
      db.status().nodes.map((node) => ({ ...node, shard }));
    return { nodes: [...this.#shards.opened].flatMap(nodesOf) };
  }

  /** Closes all its databases at once, each as `ReplicatedDatabase.close` does. */
  close(options: { timeoutMs?: number | undefined } = {}): Promise<void> {
    return this.#shards.close(options);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  [inspect.custom](): string {
    const shown = { dialect: this.dialect, shards: this.shardIds, ...this.status() };
    return `ShardedDatabase ${inspect(shown, { depth: 3 })}`;
  }
}

/** As with any stream, the error comes when the first row is asked for. */
async function* failingStream(error: unknown): AsyncGenerator<never, void, undefined> {
  yield await Promise.reject<never>(error);
}
