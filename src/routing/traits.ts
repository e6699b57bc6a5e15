import type { Statement } from '../sql/statement.js';

/** What may be done with a statement besides running it once, by its text and the catalog. */
export interface Traits {
  /** Running it twice on a writable connection changes nothing. */
  readonly repeatable: boolean;
  /** Prepared, it gives the same answer by the same plan. */
  readonly autoPrepare: boolean;
  /** It may leave state on its connection that its text does not show, so the connection is reset after it. */
  readonly leavesState: boolean;
}

export function traitsOf({ access, preparable }: Statement): Traits {
  return { repeatable: access !== 'write', autoPrepare: preparable && access === 'read', leavesState: false };
}
