import { RecentCache } from '../base/recent-cache.js';
import type { Catalog } from '../engines/report.js';
import { classify } from '../sql/classify.js';
import type { SqlDialect, Statement } from '../sql/statement.js';
import type { RoutingSettings } from './route.js';
import { routeByStatement, type Verdict } from './route.js';
import { shapeOf } from './shape.js';
import { SpeedProfile } from './speed-profile.js';
import { type Traits, traitsOf } from './traits.js';

const MAX_PLANS = 2000;
const MAX_SHAPES = 10_000;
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
  catalog: Catalog | undefined;
}

/** The plans of the texts that were used recently. */
export class PlanCache {
  catalog: Catalog | undefined;
  readonly #cache = new RecentCache<Plan>(MAX_PLANS, MAX_TOTAL_CHARS);
  readonly #profiles = new Map<number, SpeedProfile>();
  readonly #dialect: SqlDialect;
  readonly #settings: RoutingSettings;

  constructor(dialect: SqlDialect, settings: RoutingSettings) {
    this.#dialect = dialect;
    this.#settings = settings;
  }

  get(sql: string): Plan {
    const cacheable = sql.length <= MAX_SQL_CHARS;
    const known = cacheable ? this.#cache.get(sql) : undefined;
    if (known) return known;
    const { catalog } = this;
    const statement = classify(sql, this.#dialect);
    const plan = {
      statement,
      profile: cacheable && statement.access === 'read' ? this.#profileOf(sql) : new SpeedProfile(),
      runs: 0,
      traits: traitsOf(statement),
      verdict: routeByStatement(statement, this.#settings, catalog),
      catalog,
    };
    if (cacheable) this.#cache.set(sql, plan);
    return plan;
  }

  /** By the current catalog. */
  verdict(plan: Plan): Verdict {
    if (plan.catalog !== this.catalog) {
      plan.catalog = this.catalog;
      plan.verdict = routeByStatement(plan.statement, this.#settings, this.catalog);
    }
    return plan.verdict;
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
