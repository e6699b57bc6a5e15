import { nowMs } from '../base/clock.js';
import { ReplicatedDatabaseError } from '../base/errors.js';
import type { Node } from '../cluster/node/node.js';
import type { ConsistencyMode } from '../config/settings.js';
import type { Command, Done, Variant } from '../engines/command.js';
import type { Connection } from '../engines/connection.js';
import { captureValues, type SettingList } from '../engines/setting-list.js';
import type { Plan } from '../routing/plan-cache.js';
import type { ReadPreference, Route } from '../routing/route.js';
import type { PickContext } from '../routing/scheduler.js';
import type { RequiredWrites } from '../session/required-writes.js';
import type { SessionPart, SettingOwner } from '../session/session-part.js';
import type { RetryHistory } from './retry-history.js';

/** Something other than sending the call's command. It calls `done` once, when the connection is free, and never throws. */
export type Work = (connection: Connection, done: Done) => void;

/** What the caller's scope and options say, captured when the call is made. */
export interface CallContext extends PickContext {
  readonly preference: ReadPreference | undefined;
  readonly preventWrites: boolean;
  readonly part: SessionPart;
  /** Undefined where a `SET` would be lost. */
  readonly settingOwner: SettingOwner | undefined;
  readonly settings: SettingList;
  readonly variant: Variant | undefined;
  readonly consistency: ConsistencyMode | undefined;
  /** False keeps this statement from being prepared. */
  readonly prepare?: boolean | undefined;
  readonly timeoutMs: number | undefined;
  readonly signal: AbortSignal | undefined;
}

/**
 * One statement on its way. Whoever runs it, the executor or a held connection, advances it through the methods here;
 * all others only read it.
 */
export class Call {
  readonly command: Command;
  readonly plan: Plan;
  readonly context: CallContext;
  readonly startedAtMs: number = nowMs();
  #route: Route | undefined;
  #holdsForWrites = false;
  #node: Node | undefined;
  #detour: string | undefined;
  #required: RequiredWrites | undefined;
  #unseen: RequiredWrites | undefined;
  #history: RetryHistory | undefined;
  #cancellation: { readonly reason: unknown } | undefined;
  #onCancel: (() => void) | undefined;

  constructor(command: Command, plan: Plan, context: CallContext) {
    // A setting is sent again later, when the caller may have changed its own values.
    this.command = plan.statement.setting ? captureValues(command) : command;
    this.plan = plan;
    this.context = context;
  }

  /** Until it is routed, that of the statement alone. */
  get route(): Route {
    return this.#route ?? this.plan.verdict;
  }

  /** It needs a primary that takes writes, not just one that answers. */
  get writable(): boolean {
    return this.#holdsForWrites || this.route.write;
  }

  /** The node of the latest attempt. */
  get node(): Node | undefined {
    return this.#node;
  }

  /** Why it runs where it does. */
  get reason(): string {
    return this.#detour ?? this.#route?.reason ?? this.plan.statement.reason;
  }

  /** The writes that a replica must be shown to have. */
  get required(): RequiredWrites | undefined {
    return this.#required;
  }

  /** With pinned replicas: what the session has read, which a replica that is new to it must have too. */
  get unseen(): RequiredWrites | undefined {
    return this.#unseen;
  }

  get history(): RetryHistory | undefined {
    return this.#history;
  }

  get cancellation(): { readonly reason: unknown } | undefined {
    return this.#cancellation;
  }

  routeTo(route: Route, holdsForWrites: boolean = this.#holdsForWrites): void {
    this.#route = route;
    this.#holdsForWrites = holdsForWrites;
  }

  require(required: RequiredWrites | undefined, unseen: RequiredWrites | undefined): void {
    this.#unseen = unseen;
    this.#required = required;
  }

  /** `detour` is given if the route's own reason is not the whole story. */
  placeOn(node: Node, detour: string | undefined): void {
    this.#node = node;
    this.#detour = detour;
  }

  retryAfter(history: RetryHistory): void {
    this.#history = history;
  }

  /** A call waits for one thing at a time, and this is how that hears of a cancel. */
  onCancel(listener: (() => void) | undefined): void {
    this.#onCancel = listener;
  }

  /** Stops it wherever it is, on the server too. It fails with `reason`, unless a write got through first. */
  cancel(reason: unknown): void {
    if (this.cancellation) return;
    this.#cancellation = { reason };
    this.#onCancel?.();
  }

  throwIfCancelled(): void {
    if (this.cancellation) throw this.cancellation.reason;
  }

  /** Lets `timeoutMs` and `signal` cancel it, until the returned function is called. */
  arm(): (() => void) | undefined {
    const { timeoutMs, signal } = this.context;
    if (timeoutMs === undefined && !signal) return undefined;
    const onAbort = (): void => this.cancel(signal?.reason);
    const onTimeout = (): void => {
      const where = this.node ? `on ${this.node.name}` : 'while it waited for a node';
      this.cancel(
        new ReplicatedDatabaseError('QUERY_TIMEOUT', `The statement passed its ${timeoutMs} ms (timeoutMs) ${where}`),
      );
    };
    const timer =
      timeoutMs === undefined ? undefined : setTimeout(onTimeout, Math.max(1, this.startedAtMs + timeoutMs - nowMs()));
    if (signal?.aborted) onAbort();
    signal?.addEventListener('abort', onAbort);
    return (): void => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', onAbort);
    };
  }

  /** Waits for `work`, but no longer than the call lives. */
  waitFor<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.#onCancel = (): void => reject(this.cancellation?.reason);
      if (this.cancellation) this.#onCancel();
      work.then(resolve, reject);
    });
  }
}
