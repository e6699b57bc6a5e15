import type { EventEmitter } from 'node:events';
import { outsideScopes, ScopeSlot } from '../../base/async-context.js';
import { ReplicatedDatabaseError } from '../../base/errors.js';
import { processWide } from '../../base/process-wide.js';
import { EventPublisher } from '../../cluster/events/events.js';
import type { ReplicatedDatabaseOptions } from '../../config/options/options.js';
import { ResolvedOptions } from '../../config/resolving/resolve-settings.js';
import type { Settings } from '../../config/settings.js';
import { didYouMean } from '../../config/validation/did-you-mean.js';
import { isSameName } from '../../routing/route.js';
import type { SessionHost } from '../../session/session-state.js';
import { readSqlInput, type SqlInput } from '../../sql/template/query-input.js';
import { checkDuration, checkOptionNames } from '../arguments.js';
import { coreOf } from '../core-registry.js';
import { ReplicatedDatabase } from '../replicated-database.js';
import type { Scope } from '../scope.js';
import type { ShardedSettings } from './resolve-shards.js';

const MAX_LISTED_IDS = 10;
const MAX_SHOWN_ID_CHARS = 50;

const sets = processWide('shardSets', () => new WeakMap<object, ShardSet>());

/** The inside of a `ShardedDatabase`, for the adapters that ship with it. */
export function shardSetOf(db: object): ShardSet | undefined {
  return sets.get(db);
}

/** Opens the databases of one `ShardedDatabase`, and says which of them a statement belongs to. */
export class ShardSet {
  readonly settings: ShardedSettings;
  /** One for all the databases, so that a scope also covers shards that are opened inside it. */
  readonly scopes: ScopeSlot<Scope> = new ScopeSlot();
  /** The id that the enclosing `onShard` chose. Null where that was dropped, and `defaultShard` must not stand in. */
  readonly choice: ScopeSlot<string | null | undefined> = new ScopeSlot();
  /** By id. The unsharded database has none. */
  readonly opened: Map<string | undefined, ReplicatedDatabase> = new Map();
  readonly #events: EventPublisher;
  readonly #watchers = new Set<(db: ReplicatedDatabase) => void>();
  #closed = false;

  constructor(settings: ShardedSettings, owner: EventEmitter) {
    this.settings = settings;
    this.#events = new EventPublisher(owner, settings.unsharded.logger);
    sets.set(owner, this);
  }

  get closed(): boolean {
    return this.#closed;
  }

  get currentId(): string | undefined {
    const chosen = this.choice.current;
    return chosen === null ? undefined : (chosen ?? this.settings.defaultShard);
  }

  get allSettings(): Settings[] {
    return [this.settings.unsharded, ...this.settings.shards.values()];
  }

  /** The databases that a session is known to concern from its start. It meets the others as it goes. */
  get sessionHosts(): SessionHost[] {
    const id = this.currentId;
    const ids = [...(id === undefined ? [] : [id]), ...(this.settings.usesUnsharded ? [undefined] : [])];
    return this.#closed ? [] : ids.map((each) => coreOf(this.open(each)).sessionHost);
  }

  /** Ids often come from requests, so the message shows only the start of a long one. */
  checkId(id: unknown): string {
    const text = typeof id === 'string' || typeof id === 'number' || typeof id === 'bigint' ? String(id) : undefined;
    if (text !== undefined && this.settings.shards.has(text)) return text;
    const shown = text?.slice(0, MAX_SHOWN_ID_CHARS);
    const ids = [...this.settings.shards.keys()];
    const known = `${ids.slice(0, MAX_LISTED_IDS).join(', ')}${ids.length > MAX_LISTED_IDS ? ', …' : ''}`;
    const message =
      shown === undefined
        ? `A shard's id is text or a number, not ${id === null ? 'null' : typeof id}.`
        : `Unknown shard ${JSON.stringify(shown)}.${didYouMean(shown, ids)}`;
    throw new ReplicatedDatabaseError('UNKNOWN_SHARD', `${message} Known: ${known}.`);
  }

  /** `id` has been checked, or is undefined for the unsharded database. */
  open(id: string | undefined): ReplicatedDatabase {
    return this.opened.get(id) ?? outsideScopes(() => this.#create(id));
  }

  /** Calls `watcher` with each database that is open, and each that opens until the returned function is called. */
  watch(watcher: (db: ReplicatedDatabase) => void): () => void {
    for (const db of this.opened.values()) watcher(db);
    this.#watchers.add(watcher);
    return () => void this.#watchers.delete(watcher);
  }

  current(): ReplicatedDatabase {
    const id = this.currentId;
    if (id !== undefined) return this.open(id);
    throw new ReplicatedDatabaseError(
      'NO_SHARD',
      'No shard is chosen, and this call is not about sharedTables. Use onShard(id, fn), set defaultShard, or call it on .unsharded',
    );
  }

  forStatement(sql: SqlInput): ReplicatedDatabase {
    return this.isShared(sql) ? this.open(undefined) : this.current();
  }

  /** Whether the statement is for the unsharded database. Throws if only a part of it is. */
  isShared(input: SqlInput): boolean {
    const { sharedTables } = this.settings;
    if (sharedTables.length === 0) return false;
    const sql = typeof input === 'string' ? input : readSqlInput(input, this.settings.unsharded.dialect).text;
    const { tables } = coreOf(this.open(undefined)).plans.get(sql).statement;
    const shared = tables.filter((table) => sharedTables.some((listed) => isSameName(listed, table)));
    if (shared.length === 0 || shared.length === tables.length) return shared.length > 0;
    const sharded = tables.filter((table) => !shared.includes(table));
    throw new ReplicatedDatabaseError(
      'CROSS_SHARD',
      `One statement cannot use both shared tables (${shared.join(', ')}) and sharded ones (${sharded.join(', ')}): they are in different databases`,
    );
  }

  async close(options: { timeoutMs?: number | undefined }): Promise<void> {
    checkOptionNames('close', options, ['timeoutMs']);
    if (options.timeoutMs !== undefined) checkDuration('timeoutMs', options.timeoutMs);
    this.#closed = true;
    await Promise.all([...this.opened.values()].map((db) => db.close(options)));
  }

  #create(id: string | undefined): ReplicatedDatabase {
    if (this.#closed) throw new ReplicatedDatabaseError('CLOSED', 'The database has been closed');
    const settings = id === undefined ? this.settings.unsharded : (this.settings.shards.get(id) as Settings);
    const db = new ReplicatedDatabase(new ResolvedOptions(settings) as ReplicatedDatabaseOptions);
    const core = coreOf(db);
    core.scopes = this.scopes;
    core.events.relay(this.#events, { shard: id });
    this.opened.set(id, db);
    for (const watcher of this.#watchers) watcher(db);
    return db;
  }
}
