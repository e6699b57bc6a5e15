import type { SqlDialect } from '../../sql/statement.js';
import type { Connection, TextRow } from '../connection.js';
import type { Catalog, TableKeys } from './catalog.js';
import { type CatalogSource, type Definition, NO_KEYS, type Section } from './catalog-source.js';
import { inSlices } from './in-slices.js';
import { link } from './link.js';

/** Up to this many objects, reading them all takes less time than a caller would notice. */
const SMALL_CATALOG_SIZE = 5000;

/** Hears of each catalog that is better than the last, and of how far a large one has been read. */
export interface CatalogListener {
  publish(catalog: Catalog): void;
  /** Every view, sequence and unlogged table is known by name. */
  relationsRead(): void;
  /** Only the list of plain tables may still be out of date. */
  routinesRead(): void;
}

/** Reads the sections of a catalog that have changed. A section that could not be read stays as it was. */
export class CatalogReader {
  readonly #source: CatalogSource;
  readonly #replicaFunctions: ReadonlySet<string>;
  readonly #versions = new Map<Section, { readonly version: string; readonly final: boolean }>();
  #catalog: Catalog;
  #relations: readonly Definition[] = [];
  #routines: readonly Definition[] = [];
  #linked = true;

  constructor(dialect: SqlDialect, source: CatalogSource, replicaFunctions: readonly string[]) {
    this.#source = source;
    this.#replicaFunctions = new Set(replicaFunctions);
    const none = new Map<string, never>();
    this.#catalog = { dialect, builtins: new Set(), functions: none, procedures: none, relations: none, tables: none };
  }

  /** One call at a time. */
  async read(connection: Connection, signal: AbortSignal, listener: CatalogListener): Promise<void> {
    const source = this.#source;
    const versions = await source.askVersions(connection);
    const large = versions.size > SMALL_CATALOG_SIZE;
    const update = async (section: Section, take: (rows: TextRow[]) => Promise<void> | void): Promise<void> => {
      const version = versions[section];
      const known = this.#versions.get(section);
      if (known?.version === version && known.final) return;
      signal.throwIfAborted();
      await take(await connection.ask(source.queries[section]));
      const runsAhead = source.versionsRunAhead && (section === 'relations' || section === 'routines');
      this.#versions.set(section, { version, final: !runsAhead || known?.version === version });
    };

    await update('builtins', (rows) => {
      this.#catalog = {
        ...this.#catalog,
        builtins: new Set(rows.map((row) => String(Object.values(row)[0]).toLowerCase())),
      };
    });
    await update('relations', async (rows) => {
      this.#relations = await this.#define(rows, signal, (row) => source.toRelation(row));
    });
    if (large && !this.#versions.has('routines')) {
      listener.publish(await this.#link(signal));
      listener.relationsRead();
    }
    await update('routines', async (rows) => {
      this.#routines = await this.#define(rows, signal, (row) => source.toRoutine(row, this.#catalog.builtins));
    });
    listener.publish(await this.#link(signal));
    if (large) listener.routinesRead();
    await update('tables', async (rows) => {
      this.#catalog = { ...this.#catalog, tables: await this.#toTables(rows, signal) };
    });
    listener.publish(this.#catalog);
  }

  async #define(rows: TextRow[], signal: AbortSignal, convert: (row: TextRow) => Definition): Promise<Definition[]> {
    const definitions: Definition[] = [];
    await inSlices(rows, signal, (row) => definitions.push(convert(row)));
    this.#linked = false;
    return definitions;
  }

  async #link(signal: AbortSignal): Promise<Catalog> {
    if (this.#linked) return this.#catalog;
    const context = { ...this.#catalog, replicaFunctions: this.#replicaFunctions };
    this.#catalog = { ...this.#catalog, ...(await link(this.#relations.concat(this.#routines), context, signal)) };
    this.#linked = true;
    return this.#catalog;
  }

  async #toTables(rows: TextRow[], signal: AbortSignal): Promise<Map<string, TableKeys>> {
    const tables = new Map<string, TableKeys>();
    const keysByText = new Map<unknown, TableKeys>();
    await inSlices(rows, signal, (row) => {
      const name = String(row.name).toLowerCase();
      const keys = keysByText.get(row.keys) ?? this.#source.toKeys(row);
      keysByText.set(row.keys, keys);
      // Tables of one name, as in a schema for each tenant, count as having keys only if they have the same.
      for (const key of [name, `${String(row.schema).toLowerCase()}.${name}`])
        tables.set(key, (tables.get(key) ?? keys) === keys ? keys : NO_KEYS);
    });
    return tables;
  }
}
