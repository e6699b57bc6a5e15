import { mentionsState, scanBody } from '../../sql/parsing/body.js';
import {
  DEFINED,
  LEAVES_STATE,
  OPAQUE,
  type TableKeys,
  UNREPLICATED,
  VARIES,
  VOLATILE,
  WRITES,
} from '../catalog/catalog.js';
import {
  type CatalogSource,
  type CatalogVersions,
  type Definition,
  effectsOfBody,
  toDefinition,
} from '../catalog/catalog-source.js';
import type { Connection, TextRow } from '../connection.js';

/** Objects below it are built in. */
const FIRST_USER_OID = 16384;

const IS_LASTING = `c.oid >= ${FIRST_USER_OID} AND c.relpersistence <> 't'`;
const IS_RELATION = `${IS_LASTING} AND (c.relkind IN ('v', 'S') OR c.relpersistence = 'u' AND c.relkind IN ('r', 'p'))`;
const IS_TABLE = `${IS_LASTING} AND c.relkind IN ('r', 'p', 'm', 'f')`;

/** Any DDL gives the row a new `xmin`. VACUUM and ANALYZE do not. */
const digest = (alias: string, id = 'oid'): string =>
  `concat(count(*), '/', sum(hashtext(concat(${alias}.${id}, '/', ${alias}.xmin))))`;

/** By name, so that overloads are read together. */
const BUCKET = '(hashtext(p.proname) & 255)';

/** Changes when a function that a stored parse tree calls is renamed, which leaves the tree's own row as it was. */
const calleesOf = (table: string): string => `SELECT sum(hashtext(concat(p.proname, p.pronamespace)))
    FROM pg_catalog.pg_depend d JOIN pg_catalog.pg_proc p ON p.oid = d.refobjid
    WHERE d.classid = 'pg_catalog.${table}'::regclass AND d.refclassid = 'pg_catalog.pg_proc'::regclass`;

// A table is known by its name and keys alone, so TRUNCATE and the like change no version.
const VERSIONS_SQL = `SELECT current_setting('server_version_num') AS builtins,
  (SELECT ${digest('n')} FROM pg_catalog.pg_namespace n WHERE nspname !~ '^pg_') AS schemas,
  (SELECT json_object_agg(bucket, version) FROM (SELECT ${BUCKET} AS bucket, ${digest('p')} AS version
    FROM pg_catalog.pg_proc p WHERE p.oid >= ${FIRST_USER_OID} GROUP BY 1) AS buckets) AS routines,
  (${calleesOf('pg_rewrite')}) AS called_by_views, (${calleesOf('pg_proc')}) AS called_by_routines,
  (SELECT concat(count(*), '/', sum(hashtext(concat(c.oid, relname, relnamespace, '/', r.xmin))))
    FROM pg_catalog.pg_class c LEFT JOIN pg_catalog.pg_rewrite r ON r.ev_class = c.oid WHERE ${IS_RELATION}) AS relations,
  (SELECT concat(count(*), '/', sum(hashtext(concat(c.oid, relname, relnamespace, relhassubclass))))
    FROM pg_catalog.pg_class c WHERE ${IS_TABLE}) AS tables,
  (SELECT ${digest('i', 'indexrelid')} FROM pg_catalog.pg_index i JOIN pg_catalog.pg_class c ON c.oid = i.indrelid
    WHERE ${IS_TABLE} AND (i.indisunique OR i.indpred IS NOT NULL)) AS indexes`;

// The names in a stored parse tree. Deparsing it would wait for table locks, and pg_depend leaves out what is built in.
const namesIn = (tree: string, field: string, table: string, prefix: string): string => `(
  SELECT json_agg((SELECT (SELECT nspname FROM pg_catalog.pg_namespace WHERE oid = ${prefix}namespace) || '.' || ${prefix}name
    FROM pg_catalog.${table} WHERE oid = used.id))
  FROM (SELECT DISTINCT substring(left(piece, 11) FROM '^[0-9]+')::oid AS id
    FROM unnest(string_to_array(${tree}, '${field} ')) AS piece) AS used)`;
const usesOf = (tree: string): string =>
  `${namesIn(tree, 'funcid', 'pg_proc', 'pro')} AS functions, ${namesIn(tree, ':relid', 'pg_class', 'rel')} AS tables`;

const RELATIONS_SQL = `SELECT n.nspname AS schema, c.relname AS name, c.relkind AS kind, ${usesOf('r.ev_action::text')}
FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
LEFT JOIN pg_catalog.pg_rewrite r ON r.ev_class = c.oid AND r.ev_type = '1'
WHERE ${IS_RELATION}`;

// A body in the standard's form (BEGIN ATOMIC) is kept as a tree, in a column that older servers lack.
const ROUTINES_SQL = `SELECT n.nspname AS schema, p.proname AS name, p.provolatile AS volatility, l.lanname AS language,
  ${BUCKET} AS bucket, p.prosrc AS body, pg_get_function_result(p.oid) IS NULL AS is_procedure,
  CASE WHEN p.provolatile = 'v' THEN EXISTS (SELECT FROM pg_catalog.pg_proc namesake
    WHERE namesake.proname = p.proname AND namesake.provolatile <> 'v') END AS has_harmless_namesake,
  CASE WHEN p.prosrc = '' THEN (SELECT to_json(uses) FROM (SELECT ${usesOf('tree')}, tree ~ ':commandType [2-9]' AS writes
    FROM (SELECT to_jsonb(p) ->> 'prosqlbody' AS tree OFFSET 0) AS body) AS uses) END AS parsed
FROM pg_catalog.pg_proc p JOIN pg_catalog.pg_namespace n ON n.oid = p.pronamespace
JOIN pg_catalog.pg_language l ON l.oid = p.prolang
WHERE p.oid >= ${FIRST_USER_OID} AND p.prorettype <> 'pg_catalog.trigger'::regtype`;

// Children, and a partial index that mentions the column, are chosen by the value, so with them a plan may differ.
const TABLES_SQL = `SELECT n.nspname AS schema, c.relname AS name,
  CASE WHEN c.relhasindex AND c.relkind IN ('r', 'm') AND NOT c.relhassubclass THEN (
    SELECT json_object_agg(a.attname, a.atttypid IN (20, 21, 23, 2950))
    FROM pg_catalog.pg_index i JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid AND a.attnum = i.indkey[0]
    WHERE i.indrelid = c.oid AND i.indisunique AND i.indisvalid AND i.indimmediate AND i.indnatts = 1
      AND i.indpred IS NULL AND NOT EXISTS (SELECT FROM pg_catalog.pg_index partial
        WHERE partial.indrelid = c.oid AND partial.indpred::text LIKE '%:varattno ' || a.attnum || ' %')
  ) END AS keys
FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace WHERE ${IS_TABLE}`;

// A type's name can be called, as a cast.
const BUILTINS_SQL = `SELECT proname AS name FROM pg_catalog.pg_proc WHERE oid < ${FIRST_USER_OID}
UNION SELECT typname FROM pg_catalog.pg_type WHERE oid < ${FIRST_USER_OID} AND typtype = 'b' AND typcategory <> 'A'`;

/** Compiled functions of common extensions that are volatile only for being random. */
const ONLY_RANDOM =
  /^(?:gen_random_(?:uuid|bytes)|gen_salt|uuid_generate_v(?:1|1mc|4|7)|pgp_(?:sym|pub)_encrypt(?:_bytea)?|normal_rand)$/;
const NO_VARIABLES: ReadonlySet<string> = new Set();

interface ParsedUses {
  readonly functions: readonly (string | null)[] | null;
  readonly tables: readonly (string | null)[] | null;
  readonly writes?: boolean;
}

function toUses({ functions, tables }: ParsedUses): { functions: string[]; tables: string[] } {
  const named = (names: ParsedUses['tables']): string[] => (names ?? []).filter((name) => name !== null);
  return { functions: named(functions), tables: named(tables) };
}

async function askVersions(connection: Connection): Promise<CatalogVersions> {
  const [row = {}] = await connection.ask(VERSIONS_SQL);
  const { schemas, relations, tables } = row;
  const buckets = Object.entries<string>(JSON.parse(row.routines ?? '{}'));
  const counted = [relations, tables, ...buckets.map(([, version]) => version)];
  return {
    builtins: String(row.builtins),
    relations: `${schemas} ${relations} ${row.called_by_views}`,
    routines: new Map(
      buckets.map(([bucket, version]) => [Number(bucket), `${schemas} ${version} ${row.called_by_routines}`]),
    ),
    tables: `${schemas} ${tables} ${row.indexes}`,
    size: counted.reduce((sum, version) => sum + Number.parseInt(String(version), 10), 0),
  };
}

function toRelation(row: TextRow): Definition {
  const uses = toUses({ functions: JSON.parse(row.functions ?? 'null'), tables: JSON.parse(row.tables ?? 'null') });
  return toDefinition('relations', row, row.kind === 'v' ? DEFINED : UNREPLICATED, false, uses);
}

function toRoutine(row: TextRow): Definition {
  const kind = row.is_procedure === 't' ? 'procedures' : 'functions';
  const volatile = row.volatility === 'v';
  const declared = DEFINED | (volatile ? VARIES : 0);
  const body = row.body ?? '';
  if (row.language !== 'sql' && row.language !== 'plpgsql') {
    const compiled = row.language === 'c' || row.language === 'internal';
    const harmless = !volatile || (compiled && ONLY_RANDOM.test(String(row.name)));
    const state = !compiled && mentionsState(body) ? LEAVES_STATE : 0;
    return toDefinition(kind, row, declared | state | (harmless ? 0 : VOLATILE | OPAQUE), harmless);
  }
  const parsed: ParsedUses | null = JSON.parse(row.parsed ?? 'null');
  const facts = scanBody(body, 'postgres', NO_VARIABLES);
  const shown = effectsOfBody(facts) | (parsed?.writes ? WRITES : 0);
  const uses = parsed ? toUses(parsed) : facts;
  // The server refuses the writes of a STABLE function's own statements, though not those of what it calls.
  if (!volatile) return toDefinition(kind, row, declared | (shown & ~(WRITES | OPAQUE)), true, uses);
  // Overloads cannot be told apart by name, so one that merely reads must not turn the others into writes.
  const excused = row.has_harmless_namesake === 't' && !(shown & OPAQUE);
  return toDefinition(kind, row, declared | shown | (excused ? 0 : VOLATILE), false, uses);
}

function toKeys({ keys }: TextRow): TableKeys {
  const byColumn: Record<string, boolean> = JSON.parse(keys ?? '{}');
  return new Map(Object.entries(byColumn).map(([column, typeIsSafe]) => [column.toLowerCase(), typeIsSafe]));
}

export const POSTGRES_CATALOG: CatalogSource = {
  versionsRunAhead: false,
  queries: { builtins: BUILTINS_SQL, relations: RELATIONS_SQL, tables: TABLES_SQL },
  routinesQuery: (buckets) => `${ROUTINES_SQL} AND ${BUCKET} IN (${buckets.join()})`,
  askVersions,
  toRelation,
  toRoutine,
  toKeys,
};
