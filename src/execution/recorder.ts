import { tracingChannel } from 'node:diagnostics_channel';
import { nowMs } from '../base/clock.js';
import type { CatalogRefresher } from '../cluster/catalog-refresher.js';
import type { Cluster } from '../cluster/cluster.js';
import type { EventPublisher } from '../cluster/events/events.js';
import type { Node } from '../cluster/node/node.js';
import type { SessionPart } from '../session/session-part.js';
import type { WritePosition } from '../session/write-tracker.js';
import type { Call } from './call.js';

/** What subscribers of the tracing channel `replicated-db:query` get. It never holds values or rows. */
export interface QueryTrace {
  readonly sql: string;
  readonly dialect: 'postgres' | 'mysql';
  /** The database's `name`. */
  readonly database: string;
  /** These three are set by `asyncEnd`; `node` and `role` only if the statement reached a node. */
  node?: string | undefined;
  role?: 'primary' | 'replica' | undefined;
  reason?: string | undefined;
  error?: unknown;
}

const channel = tracingChannel<unknown, QueryTrace>('replicated-db:query');

/** Notes what became of a statement: for the session, the node's health, and whoever listens. */
export class Recorder {
  readonly #cluster: Cluster;
  readonly #catalog: CatalogRefresher;
  readonly #events: EventPublisher;
  readonly #identity: Pick<QueryTrace, 'dialect' | 'database'>;

  constructor(
    cluster: Cluster,
    catalog: CatalogRefresher,
    events: EventPublisher,
    identity: Pick<QueryTrace, 'dialect' | 'database'>,
  ) {
    this.#cluster = cluster;
    this.#catalog = catalog;
    this.#events = events;
    this.#identity = identity;
  }

  get tracing(): boolean {
    return (
      channel.start.hasSubscribers ||
      channel.asyncEnd.hasSubscribers ||
      channel.error.hasSubscribers ||
      channel.end.hasSubscribers ||
      channel.asyncStart.hasSubscribers
    );
  }

  async trace<T>(call: Call, run: () => Promise<T>): Promise<T> {
    const trace: QueryTrace = { sql: call.command.sql, ...this.#identity };
    let result: T | undefined;
    const traced = async (): Promise<void> => {
      try {
        result = await run();
      } finally {
        Object.assign(trace, { node: call.node?.name, role: call.node?.info.role, reason: call.reason });
      }
    };
    await channel.tracePromise(traced, trace);
    return result as T;
  }

  /** A write has ended on `node`, or may have. */
  wrote(part: SessionPart, node: Node, acknowledged: boolean, atMs: number, found?: WritePosition): void {
    part.recordWrite(node.name, atMs, found);
    if (acknowledged) this.#cluster.lastWriteAtMs = atMs;
  }

  schemaChanged(parts: Iterable<SessionPart>): void {
    this.#catalog.invalidate(parts);
  }

  answered(call: Call, node: Node, atMs: number): void {
    node.load.queries++;
    call.context.part.pins?.answered(node, atMs);
    const events = this.#events;
    const logs = events.logger.isLevelEnabled?.('debug') !== false;
    if (!logs && !events.hasListeners('query')) return;
    const facts = { node: node.name, reason: call.reason, durationMs: atMs - call.startedAtMs };
    // Not the text: ORMs write values into it.
    if (logs) events.logger.debug({ ...facts, tables: call.plan.statement.tables }, 'a statement ran');
    events.emit('query', { ...facts, sql: call.command.sql });
  }

  failed(call: Call, error: unknown): void {
    const { code } = (error ?? {}) as { code?: unknown };
    const facts = {
      node: call.node?.name,
      reason: call.reason,
      durationMs: nowMs() - call.startedAtMs,
      code: typeof code === 'string' ? code : undefined,
    };
    this.#events.logger.debug(facts, 'a statement failed');
    this.#events.emit('query:error', { ...facts, sql: call.command.sql });
  }
}
