import { scanBody } from '../../sql/parsing/body.js';
import { DEFINED, OPAQUE, VARIES, VOLATILE } from '../catalog/catalog.js';
import {
  type CatalogSource,
  type CatalogVersions,
  type Definition,
  effectsOfBody,
  NO_KEYS,
  toDefinition,
} from '../catalog/catalog-source.js';
import type { Connection, TextRow } from '../connection.js';

const SYSTEM_SCHEMAS = "('information_schema', 'performance_schema', 'mysql', 'sys')";
/** Without a LIMIT, `sql_select_limit` would cut the list short. */
const ALL_ROWS = 'LIMIT 18446744073709551615';

// Names alone come from the directory listing, without opening any table.
const TABLES = `FROM information_schema.tables WHERE table_schema NOT IN ${SYSTEM_SCHEMAS}`;
const TABLES_VERSION_SQL = `SELECT COUNT(*) AS size, SUM(CRC32(CONCAT(table_schema, '.', table_name))) AS digest ${TABLES}`;

// Listing views opens every table's file, and listing routines parses each, so the server's counts of DDL stand in.
const COUNTERS_SQL = `SHOW GLOBAL STATUS WHERE Variable_name
  REGEXP '^Com_((create|alter|drop)_(view|function|procedure)|rename_table|drop_db|grant|revoke)'`;

const RELATIONS_SQL = `SELECT table_schema AS \`schema\`, table_name AS name, view_definition AS body
FROM information_schema.views WHERE table_schema NOT IN ${SYSTEM_SCHEMAS} ${ALL_ROWS}`;

const ROUTINES_SQL = `SELECT routine_schema AS \`schema\`, routine_name AS name, routine_type AS kind,
  is_deterministic AS is_deterministic, sql_data_access AS access, routine_definition AS body, 0 AS bucket
FROM information_schema.routines
WHERE routine_type IN ('FUNCTION', 'PROCEDURE') AND routine_schema NOT IN ${SYSTEM_SCHEMAS} ${ALL_ROWS}`;

const VARIABLES_SQL = 'SHOW SESSION VARIABLES';
const NO_VARIABLES: ReadonlySet<string> = new Set();

async function askVersions(connection: Connection): Promise<CatalogVersions> {
  const counters = await connection.ask(COUNTERS_SQL);
  const [{ size, digest } = {}] = await connection.ask(TABLES_VERSION_SQL);
  const countsWithout = (other: RegExp): string =>
    `${connection.serverId} ${counters.filter((row) => !other.test(String(row.Variable_name))).map((row) => row.Value)}`;
  return {
    builtins: '',
    relations: countsWithout(/function|procedure/),
    routines: new Map([[0, countsWithout(/view|table/)]]),
    // A view may have taken a table's name.
    tables: `${size} ${digest} ${countsWithout(/function|procedure/)}`,
    size: Number(size),
  };
}

/** A login without SHOW VIEW gets an empty definition. */
function toRelation(row: TextRow): Definition {
  if (!row.body) return toDefinition('relations', row, DEFINED | OPAQUE, false);
  const facts = scanBody(row.body, 'mysql', NO_VARIABLES);
  return toDefinition('relations', row, DEFINED | effectsOfBody(facts), false, facts);
}

/** The server enforces no declaration, so the body must bear it out. Only its definer and administrators see that. */
function toRoutine(row: TextRow, systemVariables: ReadonlySet<string>): Definition {
  const kind = row.kind === 'FUNCTION' ? 'functions' : 'procedures';
  const deterministic = row.is_deterministic === 'YES';
  if (!row.body) {
    const pure = deterministic && row.access === 'NO SQL';
    return toDefinition(kind, row, DEFINED | OPAQUE | (pure ? 0 : VOLATILE), pure);
  }
  const facts = scanBody(row.body, 'mysql', systemVariables);
  const harmless = row.access === 'CONTAINS SQL' ? deterministic : row.access !== 'MODIFIES SQL DATA';
  const declared = DEFINED | (harmless ? 0 : VOLATILE) | (deterministic ? 0 : VARIES);
  return toDefinition(kind, row, declared | effectsOfBody(facts), harmless, facts);
}

export const MYSQL_CATALOG: CatalogSource = {
  versionsRunAhead: true,
  queries: {
    builtins: VARIABLES_SQL,
    relations: RELATIONS_SQL,
    tables: `SELECT table_schema AS \`schema\`, table_name AS name ${TABLES} AND table_type <> 'VIEW' ${ALL_ROWS}`,
  },
  routinesQuery: () => ROUTINES_SQL,
  askVersions,
  toRelation,
  toRoutine,
  toKeys: () => NO_KEYS,
};
