import { AsyncResource } from 'node:async_hooks';
import { ReplicatedDatabaseError } from './errors.js';

/** The whole async context of a moment: our scopes, a tracer's span, a logger's request id. */
export type CallerContext = Pick<AsyncResource, 'runInAsyncScope'>;

const UNTRACKED = { requireManualDestroy: true };

/** For work that has to wait, and is then started by whoever frees a connection. Work that starts at once needs none. */
export function captureCaller(): CallerContext {
  return new AsyncResource('replicated-db', UNTRACKED);
}

/**
 * The package may be loaded during a request, and Node has no call that leaves every context. It keeps a resource's
 * contexts under symbols, beside its numeric ids. A runtime that hides them leaves us the context of the load.
 */
function createEmptyContext(): CallerContext {
  const resource = captureCaller();
  for (const key of Object.getOwnPropertySymbols(resource))
    if (typeof Reflect.get(resource, key) !== 'number') Reflect.set(resource, key, undefined);
  return resource;
}

const emptyContext = createEmptyContext();

/** Runs `body` in nobody's async context, so that its timers and sockets belong to no request and keep none alive. */
export function outsideCallers<R>(body: () => R): R {
  return emptyContext.runInAsyncScope(body);
}

/** A driver's method without the wrappers of OpenTelemetry and its kin, for what no caller asked for. */
export function untraced<Method extends object>(method: Method): Method {
  const { __original } = method as { __original?: Method };
  return __original ? untraced(__original) : method;
}

/**
 * An error made where a socket is read, or in a timer, has a stack that names no caller. Call this in the `catch` of an
 * async function that the caller awaits. Errors of the caller's own, such as a signal's reason, are left alone.
 */
export function pointStackAtCaller(error: unknown): void {
  if (
    error instanceof ReplicatedDatabaseError ||
    (error instanceof Error && ('severity' in error || 'sqlMessage' in error))
  )
    Error.captureStackTrace(error, pointStackAtCaller);
}
