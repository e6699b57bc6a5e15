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
  /** By section, or by bucket of routines. */
  readonly #versions = new Map<Section | number, { readonly version: string; readonly final: boolean }>();
  #catalog: Catalog;
  #relations: readonly Definition[] = [];
  /** By bucket. Undefined until they have been read once. */
  #routines: Map<number, Definition[]> | undefined;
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
      if (this.#has(section, versions[section])) return;
      signal.throwIfAborted();
      await take(await connection.ask(source.queries[section]));
      this.#noteRead(section, versions[section]);
    };

    await update('builtins', (rows) => {
      this.#catalog = {
        ...this.#catalog,
        builtins: new Set(rows.map((row) => String(Object.values(row)[0]).toLowerCase())),
      };
    });
    await update('relations', async (rows) => {
      const relations: Definition[] = [];
      await inSlices(rows, signal, (row) => relations.push(source.toRelation(row)));
      this.#relations = relations;
      this.#linked = false;
    });
    if (large && !this.#routines) {
      listener.publish(await this.#link(signal));
      listener.relationsRead();
    }
    await this.#updateRoutines(connection, versions.routines, signal);
    listener.publish(await this.#link(signal));
    if (large) listener.routinesRead();
    await update('tables', async (rows) => {
      this.#catalog = { ...this.#catalog, tables: await this.#toTables(rows, signal) };
    });
    listener.publish(this.#catalog);
  }

  #has(part: Section | number, version: string): boolean {
    const known = this.#versions.get(part);
    return known?.version === version && known.final;
  }

  #noteRead(part: Section | number, version: string): void {
    const runsAhead = this.#source.versionsRunAhead && part !== 'builtins' && part !== 'tables';
    this.#versions.set(part, { version, final: !runsAhead || this.#versions.get(part)?.version === version });
  }

  async #updateRoutines(
    connection: Connection,
    versions: ReadonlyMap<number, string>,
    signal: AbortSignal,
  ): Promise<void> {
    const changed = [...versions].filter(([bucket, version]) => !this.#has(bucket, version));
    const read = new Map<number, Definition[]>(changed.map(([bucket]) => [bucket, []]));
    signal.throwIfAborted();
    const rows = read.size > 0 ? await connection.ask(this.#source.routinesQuery([...read.keys()])) : [];
    const { builtins } = this.#catalog;
    await inSlices(rows, signal, (row) => read.get(Number(row.bucket))?.push(this.#source.toRoutine(row, builtins)));
    const emptied = [...(this.#routines?.keys() ?? [])].filter((bucket) => !versions.has(bucket));
    this.#routines = new Map([...(this.#routines ?? []), ...read]);
    for (const [bucket, version] of changed) this.#noteRead(bucket, version);
    for (const bucket of emptied) {
      this.#routines.delete(bucket);
      this.#versions.delete(bucket);
    }
    if (changed.length + emptied.length > 0) this.#linked = false;
  }

  async #link(signal: AbortSignal): Promise<Catalog> {
    if (this.#linked) return this.#catalog;
    const context = { ...this.#catalog, replicaFunctions: this.#replicaFunctions };
    this.#catalog = {
      ...this.#catalog,
      ...(await link(this.#relations.concat(...(this.#routines?.values() ?? [])), context, signal)),
    };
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
