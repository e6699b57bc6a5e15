import { EventEmitter } from 'node:events';
import { inspect } from 'node:util';
import { DEFAULT_DRAIN_TIMEOUT_MS } from '../cluster/discovery/membership.js';
import type { DatabaseEvents } from '../cluster/events/events.js';
import type { Node } from '../cluster/node/node.js';
import { type DatabaseStatus, describeNode } from '../cluster/node/status.js';
import type { NodeInput, ReplicatedDatabaseOptions } from '../config/options/options.js';
import { resolveSettings } from '../config/resolving/resolve-settings.js';
import type { QueryResult, Row, Values } from '../engines/query-result.js';
import type { CommitOutcome } from '../execution/commit-log/commit-table.js';
import { READ_POOL, WRITE_POOL } from '../routing/pool-names.js';
import type { Session, SessionOptions } from '../session/session.js';
import type { SqlInput } from '../sql/template/query-input.js';
import type {
  Explanation,
  HeldQueryable,
  Queryable,
  QueryOptions,
  ReplicaOptions,
  Transaction,
  TransactionOptions,
} from './api.js';
import { checkDuration, checkOptionNames, invalidArgument, unknownName } from './arguments.js';
import { requireCommitLog } from './commit-log.js';
import { Core } from './core.js';
import { registerCore } from './core-registry.js';
import { queryWithRetry } from './retried-write.js';
import { bind, session, withPrimary, withReplica } from './scoped-calls.js';
import { checkPool, explain, stream } from './statements.js';
import { DEFAULT_CLOSE_TIMEOUT_MS } from './time-limits.js';
import { transaction, withConnection } from './transactions.js';

/** A primary and its replicas, used as one database. It connects on first use. */
export class ReplicatedDatabase extends EventEmitter<DatabaseEvents> implements Queryable {
  readonly #core: Core;

  /** Throws `INVALID_CONFIG`, listing every problem. */
  constructor(options: ReplicatedDatabaseOptions | string | URL) {
    super();
    this.#core = new Core(resolveSettings(options), this as EventEmitter);
    registerCore(this, this.#core);
  }

  /** `mysql` also stands for MariaDB. */
  get dialect(): 'postgres' | 'mysql' {
    return this.#core.settings.dialect;
  }

  /** The `name` option, else `host:port/database` of the first write node. */
  get name(): string {
    return this.#core.settings.name;
  }

  /** Optional. Resolves once every node was tried and one answers. */
  connect(): Promise<void> {
    return this.#core.connect();
  }

  query<R = Row>(sql: SqlInput, values?: Values | QueryOptions, options?: QueryOptions): Promise<QueryResult<R>> {
    return queryWithRetry(this.#core, this.#core.scope, sql, values, options);
  }

  stream<R = Row>(
    sql: SqlInput,
    values?: Values | QueryOptions,
    options?: QueryOptions,
  ): AsyncGenerator<R, void, undefined> {
    return stream(this.#core, this.#core.scope, sql, values, options);
  }

  transaction<T>(body: (tx: Transaction) => T | Promise<T>, options?: TransactionOptions): Promise<T> {
    return transaction(this.#core, this.#core.scope, body, options);
  }

  /** Creates the table of `failover.commitLog` unless it exists, and checks the grants on it. */
  async setUpCommitLog(): Promise<void> {
    return requireCommitLog(this.#core).setUp();
  }

  /** Settles the `commitId` of an `OUTCOME_UNKNOWN` for good. Rejects while no primary can be asked. */
  async commitOutcome(commitId: string): Promise<CommitOutcome> {
    return requireCommitLog(this.#core).outcomeOf(commitId);
  }

  /** One primary connection, for locks, temporary tables and the like. It is cleaned when `body` ends. */
  withConnection<T>(body: (connection: HeldQueryable) => T | Promise<T>): Promise<T> {
    return withConnection(this.#core, this.#core.scope, body);
  }

  /** Everything inside runs on the primary, whatever inner calls ask for. */
  withPrimary<T>(body: () => T | PromiseLike<T>): Promise<T> {
    return withPrimary(this.#core.scopes, body);
  }

  /** Reads inside use replicas. Writes still reach the primary, unless `preventWrites` refuses them. */
  async withReplica<T>(body: () => T | PromiseLike<T>, options: ReplicaOptions = {}): Promise<T> {
    if (options?.group !== undefined) checkPool(this.#core, options.group);
    return withReplica(this.#core.scopes, body, options);
  }

  /** One request or job: its reads see its writes, and other sessions' writes do not hold it up. */
  session<T>(body: (session: Session) => T | PromiseLike<T>, options: SessionOptions = {}): Promise<T> {
    return session(this.#core.scopes, [this.#core.sessionHost], body, options);
  }

  /** Returns `body` tied to the caller's session, transaction and routing, wherever it is run later. */
  bind<This, Args extends unknown[], R>(body: (this: This, ...args: Args) => R): (this: This, ...args: Args) => R {
    return bind(body);
  }

  /** Where a statement would run, by its text and the routing rules. The catalog counts once connected. */
  explain(sql: SqlInput): Explanation {
    return explain(this.#core, sql);
  }

  status(): DatabaseStatus {
    return { nodes: this.#core.cluster.nodes.map(describeNode) };
  }

  /** For a load balancer: whether a read, and with `writes` a write too, has a node now. It sends no query. */
  async isReady(options: { writes?: boolean | undefined } = {}): Promise<boolean> {
    checkOptionNames('isReady', options, ['writes']);
    return this.#core.isReady(options.writes === true);
  }

  /** It takes reads once a probe has passed. Returns its name. */
  addReplica(node: NodeInput, options: { group?: string | undefined } = {}): string {
    checkOptionNames('addReplica', options, ['group']);
    const { group = READ_POOL } = options;
    this.#core.checkOpen();
    if (group === WRITE_POOL) throw invalidArgument('addReplica cannot add to the write pool');
    checkPool(this.#core, group);
    return this.#core.membership.add(this.#core.settings.resolveReplica(node, group)).name;
  }

  /** It takes no new work at once. Resolves when its work has ended, or was cut off after `timeoutMs` (30 s). */
  async removeReplica(name: string, options: { timeoutMs?: number | undefined } = {}): Promise<void> {
    checkOptionNames('removeReplica', options, ['timeoutMs']);
    const { timeoutMs = DEFAULT_DRAIN_TIMEOUT_MS } = options;
    checkDuration('timeoutMs', timeoutMs);
    this.#core.checkOpen();
    const node = this.#node(name);
    if (node.isPrimary || node.settings.pool === WRITE_POOL)
      throw invalidArgument(`${name} is or may become the primary, and cannot be removed`);
    await this.#core.activeCalls.during(() => this.#core.membership.remove(node, timeoutMs));
  }

  /** Takes a node out of rotation for `durationMs`, or until `restore`. Running work finishes. `redis` shares it. */
  blacklist(name: string, durationMs: number = Number.POSITIVE_INFINITY): void {
    if (durationMs !== Number.POSITIVE_INFINITY) checkDuration('The duration of a blacklist', durationMs);
    const error = new Error('blacklisted by an operator');
    const node = this.#node(name);
    this.#core.cluster.observe(node, { type: 'blacklist', error, durationMs });
    this.#core.shareOrder(node, durationMs);
  }

  /** Ends a ban now, or for a node that is down at its next answer. */
  restore(name: string): void {
    const node = this.#node(name);
    this.#core.cluster.observe(node, { type: 'restore' });
    this.#core.shareOrder(node);
  }

  /** Refuses new calls, lets running ones finish for up to `timeoutMs` (10 s), and then closes every socket. */
  async close(options: { timeoutMs?: number | undefined } = {}): Promise<void> {
    checkOptionNames('close', options, ['timeoutMs']);
    const { timeoutMs = DEFAULT_CLOSE_TIMEOUT_MS } = options;
    checkDuration('timeoutMs', timeoutMs);
    return this.#core.close(timeoutMs);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  [inspect.custom](): string {
    return `ReplicatedDatabase ${inspect({ dialect: this.dialect, ...this.status() }, { depth: 3 })}`;
  }

  #node(name: string): Node {
    const { cluster } = this.#core;
    const node = cluster.find(name);
    if (node) return node;
    throw unknownName(
      'node',
      name,
      cluster.nodes.map((each) => each.name),
    );
  }
}
