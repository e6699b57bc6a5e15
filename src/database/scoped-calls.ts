import type { ScopeSlot } from '../base/async-context.js';
import type { Session, SessionOptions } from '../session/session.js';
import { type SessionHost, SessionState } from '../session/session-state.js';
import type { ReplicaOptions } from './api.js';
import { checkFunction, checkOptionNames } from './arguments.js';
import { NO_SCOPE, primaryScope, replicaScope, type Scope, sessionScope } from './scope.js';

type Body<T> = () => T | PromiseLike<T>;

export async function withPrimary<T>(scopes: ScopeSlot<Scope>, body: Body<T>): Promise<T> {
  checkFunction('withPrimary', body);
  return runIn(scopes, primaryScope(scopes.current ?? NO_SCOPE), body);
}

export async function withReplica<T>(scopes: ScopeSlot<Scope>, body: Body<T>, options: ReplicaOptions): Promise<T> {
  checkFunction('withReplica', body);
  checkOptionNames('withReplica', options, ['group', 'key', 'preventWrites']);
  return runIn(scopes, replicaScope(scopes.current ?? NO_SCOPE, options), body);
}

export async function session<T>(
  scopes: ScopeSlot<Scope>,
  hosts: readonly SessionHost[],
  body: (session: Session) => T | PromiseLike<T>,
  options: SessionOptions,
): Promise<T> {
  checkFunction('session', body);
  checkOptionNames('session', options, ['token', 'id', 'key', 'cache']);
  const outer = scopes.current ?? NO_SCOPE;
  const state = new SessionState(options, outer.session);
  for (const host of hosts) state.part(host);
  try {
    return await runIn(scopes, sessionScope(outer, state, options.key), () => body(state));
  } finally {
    if (state.unsaved) await state.save();
  }
}

/** An ORM's query builder runs when it is awaited, so that has to happen inside the scope too. */
function runIn<T>(scopes: ScopeSlot<Scope>, scope: Scope, body: Body<T>): Promise<T> {
  return scopes.run(scope, () => Promise.resolve(body()));
}
