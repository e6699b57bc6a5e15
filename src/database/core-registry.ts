import { invalidArgument } from './arguments.js';
import type { Core } from './core.js';

const cores = new WeakMap<object, Core>();

export function registerCore(db: object, core: Core): void {
  cores.set(db, core);
}

/** The inside of a `ReplicatedDatabase`, for the adapters that ship with it. It stays out of the public types. */
export function coreOf(db: object): Core {
  const core = cores.get(db);
  if (!core) throw invalidArgument('Expected a ReplicatedDatabase');
  return core;
}
