import { invalidArgument } from '../../database/arguments.js';
import type { Core } from '../../database/core.js';
import { coreOf } from '../../database/core-registry.js';
import type { ReplicatedDatabase } from '../../database/replicated-database.js';

interface PrismaRequest {
  /** The requests of one `$transaction([…])` share their `lock`. */
  readonly transaction?: { readonly lock?: object };
}

/** Prisma's batcher. It sends all that a tick has asked for from one `nextTick`, in the async context of the first request. */
interface Batcher {
  readonly options: object;
  request(request: PrismaRequest): Promise<unknown>;
}

interface PrismaInternals {
  readonly _requestHandler?: { dataloader?: Batcher | ScopedBatcher };
}

interface Branch {
  batcher?: Batcher;
  branches?: WeakMap<object, Branch>;
}

/** Gives each scope a batcher of its own, whose `nextTick` is then asked for in that scope. */
class ScopedBatcher {
  readonly cores: Set<Core> = new Set();
  readonly #original: Batcher;
  readonly #root: Branch = {};

  constructor(original: Batcher) {
    this.#original = original;
  }

  request(request: PrismaRequest): Promise<unknown> {
    const lock = request.transaction?.lock;
    let branch = this.#root;
    // A transaction that was split among batches would commit in parts.
    if (lock) branch = descend(branch, lock);
    else for (const { scope } of this.cores) branch = descend(branch, scope);
    branch.batcher ??= new (this.#original.constructor as new (options: object) => Batcher)(this.#original.options);
    return branch.batcher.request(request);
  }
}

function descend(branch: Branch, key: object): Branch {
  branch.branches ??= new WeakMap();
  const next = branch.branches.get(key) ?? {};
  branch.branches.set(key, next);
  return next;
}

/**
 * For `prisma.$extends(sessionExtension(db))`. Prisma merges calls that are made in one tick; with this it merges only
 * those of one session and scope, and runs each batch there.
 */
export function sessionExtension(db: ReplicatedDatabase): <Client>(client: Client) => Client {
  const core = coreOf(db);
  return (client) => {
    // Prisma's query hooks come before its batching and have no say in it, so this has to reach inside.
    const handler = (client as PrismaInternals | undefined)?._requestHandler;
    const batcher = handler?.dataloader;
    if (!handler || !batcher || !('cores' in batcher || (batcher.options && typeof batcher.request === 'function'))) {
      throw invalidArgument(
        'sessionExtension does not know how this Prisma client batches, and cannot keep sessions apart. Use it as prisma.$extends(sessionExtension(db)), with Prisma 7',
      );
    }
    // Not `instanceof`: it may be that of another loaded copy of this package.
    const scoped = 'cores' in batcher ? batcher : new ScopedBatcher(batcher);
    scoped.cores.add(core);
    handler.dataloader = scoped;
    return client;
  };
}
