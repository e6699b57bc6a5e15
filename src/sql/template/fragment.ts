/**
 * Every copy of the package finds a fragment's parts under this key, so their form is fixed: a change needs a new
 * version. JSON cannot hold a symbol, and a copy of a fragment's properties leaves its prototype behind.
 */
const PARTS: unique symbol = Symbol.for('replicated-db.sql-fragment.v1');

/** A string is SQL text. */
export type Part =
  | string
  | { readonly kind: 'value'; readonly value: unknown }
  | { readonly kind: 'identifier'; readonly name: string }
  | { readonly kind: 'fragment'; readonly parts: readonly Part[] };

/** SQL with its values kept apart, as the `sql` tag makes it. Immutable, and fit for either dialect. */
export class SqlFragment {
  readonly #parts: readonly Part[];

  constructor(parts: readonly Part[]) {
    this.#parts = parts;
  }

  [PARTS](): readonly Part[] {
    return this.#parts;
  }
}

/** Undefined for anything but a fragment, of this copy of the package or another. */
export function partsOf(candidate: unknown): readonly Part[] | undefined {
  if (typeof candidate !== 'object' || candidate === null || Object.hasOwn(candidate, PARTS)) return undefined;
  return (candidate as Partial<SqlFragment>)[PARTS]?.();
}
