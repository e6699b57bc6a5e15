import { type Catalog, type Effects, effectsOfFunction, effectsOfRelation } from '../engines/catalog/catalog.js';
import type { Statement } from '../sql/statement.js';

/** What the catalog says of the names in one statement, taken together. */
export interface CatalogUse {
  readonly effects: Effects;
  readonly unknownFunctions: readonly string[];
  readonly unknownRelations: readonly string[];
}

/** Without a catalog, every name is unknown. */
export function lookUp(
  { functions, tables, procedure, access, preparable }: Statement,
  catalog: Catalog | undefined,
): CatalogUse {
  let effects = 0;
  const isUnknown = (found: Effects | undefined): boolean => {
    effects |= found ?? 0;
    return found === undefined;
  };
  const unknownFunctions = functions.filter((name) =>
    isUnknown(catalog && (name === procedure ? catalog.procedures.get(name) : effectsOfFunction(catalog, name))),
  );
  // A write goes to the primary whatever it names, and DDL names what does not exist yet.
  if (access === 'write') {
    const runsCalls = preparable || procedure !== undefined;
    return { effects, unknownFunctions: runsCalls ? unknownFunctions : [], unknownRelations: [] };
  }
  const unknownRelations = tables.filter((name) => isUnknown(catalog && effectsOfRelation(catalog, name)));
  return { effects, unknownFunctions, unknownRelations };
}

export function hasUnknownNames({ unknownFunctions, unknownRelations }: CatalogUse): boolean {
  return unknownFunctions.length > 0 || unknownRelations.length > 0;
}
