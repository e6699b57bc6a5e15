import type { HoldChange } from '../../sql/statement.js';

/** The connection-level state that a caller is known to hold. In doubt, it is still held. */
export class Holds {
  readonly #counts = new Map<string, number>();

  get any(): boolean {
    return this.#counts.size > 0;
  }

  /** A statement that failed may have taken its holds, but has not surely released any. Nor has one that may be rolled back. */
  apply(changes: readonly HoldChange[], values: unknown, outcome: 'done' | 'uncommitted' | 'failed'): void {
    for (const { kind, action, name } of changes) {
      const key = `${kind} ${kind === 'lock' ? withValues(name, values) : name}`;
      const count = this.#counts.get(key) ?? 0;
      // Only locks stack.
      if (action === 'take') this.#counts.set(key, kind === 'lock' ? count + 1 : 1);
      else if (outcome === 'failed' || (outcome === 'uncommitted' && kind !== 'lock' && kind !== 'autocommit'))
        continue;
      else if (action === 'release' && count > 1) this.#counts.set(key, count - 1);
      else if (action === 'release') this.#counts.delete(key);
      else for (const held of this.#counts.keys()) if (held.startsWith(`${kind} `)) this.#counts.delete(held);
    }
  }
}

function withValues(name: string, values: unknown): string {
  return /[$?:]/.test(name)
    ? `${name} ${Array.isArray(values) ? values.join() : JSON.stringify(values, (_, value) => (typeof value === 'bigint' ? `${value}` : value))}`
    : name;
}
