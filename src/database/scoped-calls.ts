import { captureScopes, type ScopeSlot } from '../base/async-context.js';
import type { Session, SessionOptions } from '../session/session.js';
import { type SessionHost, SessionState } from '../session/session-state.js';
import type { ReplicaOptions } from './api.js';
import { checkFunction, checkOptionNames } from './arguments.js';
import { mayWriteTo } from './frame.js';
import {
  isLeftOver,
  NO_SCOPE,
  narrowScope,
  primaryScope,
  replicaScope,
  type Scope,
  sessionScope,
  withoutLeftOvers,
} from './scope.js';

type Body<T> = () => T | PromiseLike<T>;

export async function withPrimary<T>(scopes: ScopeSlot<Scope>, body: Body<T>): Promise<T> {
  checkFunction('withPrimary', body);
  return runIn(scopes, narrowScope(scopes.current ?? NO_SCOPE, primaryScope), body);
}

export async function withReplica<T>(scopes: ScopeSlot<Scope>, body: Body<T>, options: ReplicaOptions): Promise<T> {
  checkFunction('withReplica', body);
  checkOptionNames('withReplica', options, ['group', 'key', 'preventWrites']);
  return runIn(
    scopes,
    narrowScope(scopes.current ?? NO_SCOPE, (outer) => replicaScope(outer, options)),
    body,
  );
}

export async function session<T>(
  scopes: ScopeSlot<Scope>,
  hosts: readonly SessionHost[],
  body: (session: Session) => T | PromiseLike<T>,
  options: SessionOptions,
): Promise<T> {
  checkFunction('session', body);
  checkOptionNames('session', options, ['token', 'id', 'key', 'cache', 'fresh']);
  const outer = (options.fresh ? undefined : scopes.current) ?? NO_SCOPE;
  // The writes of a transaction can be inherited only once its COMMIT is answered.
  if (outer.frame?.state === 'ending') await outer.frame.busy;
  const writesOnly = isLeftOver(outer);
  const kept = writesOnly ? withoutLeftOvers(outer) : outer;
  const state = new SessionState(options, {
    session: outer.session,
    writesOnly,
    sessionless: !options.fresh,
    inTransaction: kept.frame && mayWriteTo.bind(undefined, kept.frame),
  });
  for (const host of hosts) state.part(host);
  try {
    return await runIn(scopes, sessionScope(kept, state, options.key), () => body(state));
  } finally {
    state.end();
    if (state.unsaved) await state.save();
  }
}

export function bind<This, Args extends unknown[], R>(
  body: (this: This, ...args: Args) => R,
): (this: This, ...args: Args) => R {
  checkFunction('bind', body);
  const resume = captureScopes();
  return function (this: This, ...args: Args): R {
    return resume(() => startInScope(body.apply(this, args)));
  };
}

/** An ORM's query builder, which runs only when it is awaited, becomes a promise that has started. */
function startInScope<R>(result: R): R {
  const isLazy =
    !(result instanceof Promise) && typeof (result as PromiseLike<unknown> | undefined)?.then === 'function';
  return isLazy ? (Promise.resolve(result) as R) : result;
}

/** An ORM's query builder runs when it is awaited, so that has to happen inside the scope too. */
function runIn<T>(scopes: ScopeSlot<Scope>, scope: Scope, body: Body<T>): Promise<T> {
  return scopes.run(scope, () => Promise.resolve(body()));
}
