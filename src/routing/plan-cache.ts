import { RecentCache } from '../base/recent-cache.js';
import type { Catalog } from '../engines/catalog/catalog.js';
import { classify } from '../sql/classify.js';
import { type PlanShape, planShapeOf } from '../sql/plan-shape.js';
import type { SqlDialect, Statement } from '../sql/statement.js';
import { type CatalogUse, hasUnknownNames, lookUp } from './catalog-use.js';
import type { RoutingSettings } from './route.js';
import { routeByStatement, type Verdict } from './route.js';
import { shapeOf } from './shape.js';
import { SpeedProfile } from './speed-profile.js';
import { type Traits, traitsOf } from './traits.js';

const MAX_PLANS = 2000;
const MAX_SHAPES = 10_000;
const MAX_UNKNOWN_NAMES = 1000;
const MAX_TOTAL_CHARS = 2_000_000;
/** V8 hashes longer strings by their length alone, so they would all collide. */
const MAX_SQL_CHARS = 16_000;

/** What is known of one SQL text. */
export interface Plan {
  readonly statement: Statement;
  readonly profile: SpeedProfile;
  /** How often it has been answered. */
  runs: number;
  /** Overwritten when a replica refuses the statement, until the catalog changes. */
  verdict: Verdict;
  /** Current after `PlanCache.verdict`. */
  traits: Traits;
  use: CatalogUse;
  shape: PlanShape | undefined;
  /** What the verdict and the traits were worked out from. */
  catalog: Catalog | undefined;
  generation: number;
}

/** The plans of the texts that were used recently. */
export class PlanCache {
  readonly dialect: SqlDialect;
  readonly settings: RoutingSettings;
  /** A statement names what the catalog lacks. `isNew` is false if it has been searched for that before. */
  onUnknownName: ((isNew: boolean) => void) | undefined;
  readonly #cache = new RecentCache<Plan>(MAX_PLANS, MAX_TOTAL_CHARS);
  readonly #profiles = new Map<number, SpeedProfile>();
  #catalog: Catalog | undefined;
  /** Unknown names that the next check of the catalog looks for, and those that earlier ones did. */
  #sought = new Set<string>();
  readonly #absent = new Set<string>();
  /** Counts the changes to the catalog and to `#absent`. */
  #generation = 0;

  constructor(dialect: SqlDialect, settings: RoutingSettings) {
    this.dialect = dialect;
    this.settings = settings;
  }

  get catalog(): Catalog | undefined {
    return this.#catalog;
  }

  setCatalog(catalog: Catalog): void {
    if (catalog !== this.#catalog) this.#generation++;
    this.#catalog = catalog;
  }

  get(sql: string): Plan {
    const cacheable = sql.length <= MAX_SQL_CHARS;
    const known = cacheable ? this.#cache.get(sql) : undefined;
    if (known) {
      if (!known.shape) this.#addShape(known, sql);
      return known;
    }
    const catalog = this.#catalog;
    const statement = classify(sql, this.dialect);
    const verdict = routeByStatement(statement, this.settings, catalog);
    const use = lookUp(statement, catalog);
    const plan = {
      statement,
      profile: cacheable && statement.access === 'read' ? this.#profileOf(sql) : new SpeedProfile(),
      runs: 0,
      verdict,
      traits: traitsOf({ statement, verdict, catalog, use, shape: undefined }, this.#absent),
      use,
      shape: undefined,
      catalog,
      generation: this.#generation,
    };
    if (cacheable) this.#cache.set(sql, plan);
    return plan;
  }

  /** By the current catalog. */
  verdict(plan: Plan): Verdict {
    const use = this.use(plan);
    if (hasUnknownNames(use)) this.#seek(use);
    return plan.verdict;
  }

  /** By the current catalog. */
  use(plan: Plan): CatalogUse {
    if (plan.generation === this.#generation) return plan.use;
    plan.generation = this.#generation;
    if (plan.catalog !== this.#catalog) {
      plan.catalog = this.#catalog;
      plan.verdict = routeByStatement(plan.statement, this.settings, plan.catalog);
      plan.use = lookUp(plan.statement, plan.catalog);
    }
    plan.traits = traitsOf(plan, this.#absent);
    return plan.use;
  }

  /** Call it when a check of the catalog starts, and pass the names to `noteSought` once it has succeeded. */
  takeSoughtNames(): ReadonlySet<string> {
    const sought = this.#sought;
    this.#sought = new Set();
    return sought;
  }

  noteSought(names: ReadonlySet<string>): void {
    if (this.#absent.size > MAX_UNKNOWN_NAMES) this.#absent.clear();
    for (const name of names) this.#absent.add(name);
    if (names.size > 0) this.#generation++;
  }

  /** The unknown names that no check has looked for yet. */
  newNames({ unknownFunctions, unknownRelations }: CatalogUse): string[] {
    return unknownFunctions.concat(unknownRelations).filter((name) => !this.#absent.has(name));
  }

  #seek(use: CatalogUse): void {
    const fresh = this.newNames(use);
    for (const name of fresh) if (this.#sought.size < MAX_UNKNOWN_NAMES) this.#sought.add(name);
    this.onUnknownName?.(fresh.length > 0);
  }

  /** Left until a text comes again, as those of an ORM that writes its values into them never do. */
  #addShape(plan: Plan, sql: string): void {
    const { preparable, access } = plan.statement;
    plan.shape = this.dialect === 'postgres' && preparable && access === 'read' ? planShapeOf(sql) : { kind: 'other' };
    plan.traits = traitsOf(plan, this.#absent);
  }

  /** Plans keep their profiles when the table starts afresh. */
  #profileOf(sql: string): SpeedProfile {
    const shape = shapeOf(sql);
    let profile = this.#profiles.get(shape);
    if (!profile) {
      if (this.#profiles.size >= MAX_SHAPES) this.#profiles.clear();
      profile = new SpeedProfile();
      this.#profiles.set(shape, profile);
    }
    return profile;
  }
}
