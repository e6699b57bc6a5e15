import {
  type Catalog,
  DEFINED,
  LEAVES_STATE,
  LOCKS,
  OPAQUE,
  UNREPLICATED,
  VOLATILE,
  WRITES,
} from '../engines/catalog/catalog.js';
import type { PlanShape } from '../sql/plan-shape.js';
import type { Statement } from '../sql/statement.js';
import { type CatalogUse, hasUnknownNames } from './catalog-use.js';
import type { Verdict } from './route.js';

/** What may be done with a statement besides running it once, by its text and the catalog. */
export interface Traits {
  /** Running it twice on a writable connection changes nothing. Nothing unknown gets this verdict. */
  readonly repeatable: boolean;
  /** Prepared, it gives the same answer by the same plan. */
  readonly autoPrepare: boolean;
  /** It may leave state on its connection that its text does not show, so the connection is reset after it. */
  readonly leavesState: boolean;
  /** A view or routine that it uses takes or releases an advisory or named lock. */
  readonly takesLock: boolean;
  /**
   * It uses a view or function that another process may have turned into a write since the catalog was read. So on a
   * writable connection it is not pipelined, where it could be sent twice without any failure.
   */
  readonly redefinable: boolean;
  /** Its answer may stand in for running it again, until something is written. */
  readonly cacheable: boolean;
}

export interface TraitSources {
  readonly statement: Statement;
  readonly verdict: Verdict;
  readonly catalog: Catalog | undefined;
  readonly use: CatalogUse;
  /** Undefined until the text has come twice. */
  readonly shape: PlanShape | undefined;
}

/** `absent` are the names that the catalog was searched for in vain, such as those of loadable functions. */
export function traitsOf(sources: TraitSources, absent: ReadonlySet<string>): Traits {
  const { statement, verdict, catalog, use } = sources;
  const { effects, unknownFunctions } = use;
  const { procedure, runsBlock } = statement;
  const callsUnseen = procedure !== undefined && (unknownFunctions.includes(procedure) || (effects & OPAQUE) !== 0);
  const callsNewFunction = catalog !== undefined && unknownFunctions.some((name) => !absent.has(name));
  const leavesState = runsBlock || callsUnseen || callsNewFunction || (effects & LEAVES_STATE) !== 0;
  const repeatable = !verdict.write && !hasUnknownNames(use) && !(effects & (WRITES | VOLATILE | OPAQUE | LOCKS));
  return {
    repeatable,
    autoPrepare: repeatable && !leavesState && keepsItsPlan(sources),
    leavesState,
    takesLock: (effects & LOCKS) !== 0,
    redefinable: (effects & DEFINED) !== 0,
    cacheable: statement.deterministic && statement.single && !verdict.write && !(effects & ~(DEFINED | UNREPLICATED)),
  };
}

/** The server fixes a parameter's type when it prepares, and may later plan without the parameter's value. */
function keepsItsPlan({ statement, catalog, use, shape }: TraitSources): boolean {
  // A user's function may be overloaded anew, or have a body with literals that the planner takes in.
  if (!shape || use.effects & DEFINED) return false;
  if (shape.kind !== 'lookup') return shape.kind === 'fixed';
  const typeIsSafe = catalog?.tables.get(statement.tables[0] ?? '')?.get(shape.column);
  return typeIsSafe !== undefined && (typeIsSafe || shape.returnsColumn);
}
