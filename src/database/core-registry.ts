import { processWide, VERSION } from '../base/process-wide.js';
import { invalidArgument } from './arguments.js';
import type { Core } from './core.js';

const cores = processWide('cores', () => new WeakMap<object, Core>());

export function registerCore(db: object, core: Core): void {
  cores.set(db, core);
}

/** The inside of a `ReplicatedDatabase`, for the adapters that ship with it. It stays out of the public types. */
export function coreOf(db: object): Core {
  const core = cores.get(db);
  if (core) return core;
  const looksLikeOne = typeof (db as { withPrimary?: unknown } | undefined)?.withPrimary === 'function';
  const hint = looksLikeOne
    ? ` made by replicated-db ${VERSION}. If another version is installed too, run: npm dedupe`
    : '';
  throw invalidArgument(`Expected a ReplicatedDatabase${hint}`);
}
