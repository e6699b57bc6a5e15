import { nowMs } from '../base/clock.js';
import { ReplicatedDatabaseError } from '../base/errors.js';
import type { Node } from '../cluster/node/node.js';
import type { ConsistencyMode } from '../config/settings.js';
import type { Command, Done, Variant } from '../engines/command.js';
import type { Connection } from '../engines/connection.js';
import type { SettingList } from '../engines/setting-list.js';
import type { Plan } from '../routing/plan-cache.js';
import type { ReadPreference, Route } from '../routing/route.js';
import type { PickContext } from '../routing/scheduler.js';
import type { RequiredWrites } from '../session/causal-reads.js';
import type { SessionPart, SettingOwner } from '../session/session-part.js';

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
  readonly timeoutMs: number | undefined;
  readonly signal: AbortSignal | undefined;
}

/** What earlier attempts of a call have met. */
export interface History {
  readonly tried: Map<Node, 'last-resort' | 'ruled-out'>;
  attempts: number;
  lastError: Error;
  /** The error is the server's word on this login or statement, and passes through if no node does better. */
  passThrough: boolean;
  /** The node that a read is being moved from. */
  movingFrom: Node | undefined;
  primaryRefusals: number;
}

/** One statement on its way. */
export class Call {
  readonly command: Command;
  readonly plan: Plan;
  readonly context: CallContext;
  readonly startedAtMs: number = nowMs();
  /** Set by the executor. */
  route!: Route;
  /** It needs a primary that takes writes, not just one that answers. */
  writable = false;
  /** Its caller's writes keep it from the replicas that it was routed to. */
  boundToPrimary = false;
  /** Why it runs where it does, if the route's own reason is not the whole story. */
  detour: string | undefined;
  required: RequiredWrites | undefined;
  history: History | undefined;
  /** The node of the latest attempt. */
  node: Node | undefined;
  /** Gives back its place among the displaced reads. */
  releasePermit: (() => void) | undefined;
  /** Until when it may wait for a primary. */
  primaryDeadlineAtMs: number | undefined;
  cancellation: { readonly reason: unknown } | undefined;
  /** Set by whatever the call is waiting for. */
  onCancel: (() => void) | undefined;

  constructor(command: Command, plan: Plan, context: CallContext) {
    this.command = command;
    this.plan = plan;
    this.context = context;
  }

  /** Stops it wherever it is, on the server too. It fails with `reason`, unless a write got through first. */
  cancel(reason: unknown): void {
    if (this.cancellation) return;
    this.cancellation = { reason };
    this.onCancel?.();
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
      this.onCancel = (): void => reject(this.cancellation?.reason);
      if (this.cancellation) this.onCancel();
      work.then(resolve, reject);
    });
  }
}
