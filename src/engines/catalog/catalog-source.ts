import type { BodyFacts } from '../../sql/parsing/body.js';
import type { Connection, TextRow } from '../connection.js';
import { type Effects, LEAVES_STATE, NEEDS_PRIMARY, OPAQUE, type TableKeys, WRITES } from './catalog.js';

/** A routine, view, sequence or unlogged table: what it does by itself, and the names that it uses. */
export interface Definition {
  readonly kind: 'functions' | 'procedures' | 'relations';
  /** Without and with its schema. */
  readonly names: readonly [string, string];
  readonly effects: Effects;
  /** It is declared to be harmless, which covers what it calls without that being declared so too. */
  readonly vouches: boolean;
  readonly functions: readonly string[];
  readonly procedures: readonly string[];
  readonly relations: readonly string[];
}

/** The parts of a catalog besides its routines. Each is read again only when it has changed. */
export type Section = 'builtins' | 'relations' | 'tables';

export interface CatalogVersions extends Readonly<Record<Section, string>> {
  /** Routines are the costly part, so they are split into buckets, each with a version. An empty bucket has none. */
  readonly routines: ReadonlyMap<number, string>;
  /** Roughly how many objects there are. */
  readonly size: number;
}

/** How one engine's catalog is asked for. Each query takes linear time, and locks none of the users' tables. */
export interface CatalogSource {
  /** A version changes when DDL starts rather than when it ends, so a section is read once more after each change. */
  readonly versionsRunAhead: boolean;
  /** `builtins` gives names in its first column. The rows of the others have `schema` and `name`. */
  readonly queries: Readonly<Record<Section, string>>;
  /** Its rows have their `bucket` too. */
  routinesQuery(buckets: readonly number[]): string;
  askVersions(connection: Connection): Promise<CatalogVersions>;
  toRelation(row: TextRow): Definition;
  toRoutine(row: TextRow, builtins: ReadonlySet<string>): Definition;
  toKeys(row: TextRow): TableKeys;
}

export const NO_KEYS: TableKeys = new Map();
const NO_NAMES: readonly string[] = [];

export function effectsOfBody({ writes, needsPrimary, leavesState, opaque }: BodyFacts): Effects {
  return (
    (writes ? WRITES : 0) |
    (needsPrimary ? NEEDS_PRIMARY : 0) |
    (leavesState ? LEAVES_STATE : 0) |
    (opaque ? OPAQUE : 0)
  );
}

export function toDefinition(
  kind: Definition['kind'],
  row: TextRow,
  effects: Effects,
  vouches: boolean,
  uses?: Partial<Record<'functions' | 'procedures' | 'tables', Iterable<string>>>,
): Definition {
  return {
    kind,
    names: [String(row.name).toLowerCase(), `${row.schema}.${row.name}`.toLowerCase()],
    effects,
    vouches,
    functions: toList(uses?.functions),
    procedures: toList(uses?.procedures),
    relations: toList(uses?.tables),
  };
}

/** Copies each name, as a slice would keep the whole body alive. */
function toList(names: Iterable<string> = NO_NAMES): readonly string[] {
  const list = Array.from(names, (name) => ` ${name.toLowerCase()}`.slice(1));
  return list.length > 0 ? list : NO_NAMES;
}
