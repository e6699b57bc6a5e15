import type { EventEmitter } from 'node:events';
import { outsideScopes } from '../../base/async-context.js';
import { describeError } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';

export interface QueryEvent {
  node: string;
  sql: string;
  reason: string;
  durationMs: number;
}

/** `node`, `from` and `to` are names of nodes. */
export interface DatabaseEvents {
  /** `untilMs` is the earliest return, as in `Date.now()`. */
  'node:down': [{ node: string; error: Error; untilMs: number }];
  /** It serves again, after a ban, lag or divergence. */
  'node:up': [{ node: string }];
  'node:lagging': [{ node: string; lagMs: number }];
  'node:diverged': [{ node: string }];
  'node:added': [{ node: string }];
  'node:removed': [{ node: string }];
  /** A read moved to another node. */
  failover: [{ from: string; to: string; reason: string }];
  /** A pool has no replica left. Told once, until one serves again. */
  fallback: [{ pool: string; reason: string }];
  'primary:changed': [{ from: string; to: string }];
  /** Several replicas were promoted at once, and writes are refused. */
  'primary:conflict': [{ nodes: string[] }];
  /** With the primary gone, a read outside any session ran on a replica that may lack an earlier write. */
  'read:unproven': [{ node: string }];
  /** A transaction, stream or connection has been held for `pool.heldWarningMs`. `stack` is its caller's. */
  'connection:held': [{ node: string; heldMs: number; stack: string }];
  /** `db.transaction(fn, { retry })` is about to run `fn` again. `attempt` is the one that failed, from 1. */
  'transaction:retry': [
    { attempt: number; reason: 'conflict' | 'connection-lost' | 'read-only'; error: Error; delayMs: number },
  ];
  /** The commit log was asked about a COMMIT whose answer was lost. */
  'commit:settled': [{ node: string; commitId: string; outcome: 'committed' | 'not-committed' | 'unknown' }];
  'redis:down': [{ error: Error }];
  'redis:up': [Record<string, never>];
  /** A statement was answered. */
  query: [QueryEvent];
  /** A statement failed for good. `node` is undefined if it reached none. */
  'query:error': [Omit<QueryEvent, 'node'> & { node: string | undefined; code: string | undefined }];
}

export type EventName = keyof DatabaseEvents;

/** The events that come of probing, and so need no call. */
export const NODE_EVENTS: readonly EventName[] = [
  'node:down',
  'node:up',
  'node:lagging',
  'node:diverged',
  'node:added',
  'node:removed',
  'primary:changed',
  'primary:conflict',
];

/** Emits the events of one database. No listener can break the query or the probe that caused its event. */
export class EventPublisher {
  readonly logger: Logger;
  readonly #emitter: EventEmitter;
  #relay: { readonly to: EventPublisher; readonly fields: object } | undefined;

  constructor(emitter: EventEmitter, logger: Logger) {
    this.#emitter = emitter;
    this.logger = logger;
  }

  /** Each event then also goes to `to`, with `fields` added. */
  relay(to: EventPublisher, fields: object): void {
    this.#relay = { to, fields };
  }

  hasListeners(name: EventName): boolean {
    return this.#emitter.listenerCount(name) > 0 || this.#relay?.to.hasListeners(name) === true;
  }

  emit<Name extends EventName>(name: Name, event: DatabaseEvents[Name][0]): void {
    const report = (error: unknown): void =>
      this.logger.error({ event: name, error: describeError(error) }, 'an event listener threw');
    for (const listener of this.#emitter.rawListeners(name)) {
      try {
        const result: unknown = listener.call(this.#emitter, event);
        if (result instanceof Promise) result.catch(report);
      } catch (error) {
        report(error);
      }
    }
    if (this.#relay) this.#relay.to.emit(name, { ...event, ...this.#relay.fields } as typeof event);
  }

  /** Logs a change and emits it, outside the scope of the caller who happened to notice it. */
  publish<Name extends EventName>(
    level: 'debug' | 'info' | 'warn' | 'error',
    name: Name,
    event: DatabaseEvents[Name][0],
    message: string,
  ): void {
    // A driver's error can hold the statement with its values, so only its message is logged.
    const fields = 'error' in event ? { ...event, error: describeError(event.error) } : event;
    this.logger[level]({ event: name, ...fields }, message);
    outsideScopes(() => this.emit(name, event));
  }
}
