/**
 * Objects below OID 16384 are built in, and the classifier knows them. A view counts as what it is built on, through
 * any depth of views. Trigger functions cannot be called from a statement.
 */
export const CATALOG_SQL: string = `
WITH RECURSIVE writing AS (
  SELECT oid, proname FROM pg_catalog.pg_proc
  WHERE oid >= 16384 AND provolatile = 'v' AND prorettype <> 'pg_catalog.trigger'::regtype
), uses AS (
  SELECT DISTINCT r.ev_class AS view, d.refclassid AS class, d.refobjid AS object
  FROM pg_catalog.pg_rewrite r
  JOIN pg_catalog.pg_class v ON v.oid = r.ev_class AND v.relkind = 'v'
  JOIN pg_catalog.pg_depend d ON d.classid = 'pg_catalog.pg_rewrite'::regclass AND d.objid = r.oid
  WHERE r.ev_class >= 16384 AND r.ev_type = '1'
), marked(oid, kind) AS (
  SELECT oid, 'table' FROM pg_catalog.pg_class
  WHERE oid >= 16384 AND (relkind = 'S' OR (relpersistence = 'u' AND relkind IN ('r', 'p')))
  UNION
  SELECT view, 'view' FROM uses JOIN writing ON class = 'pg_catalog.pg_proc'::regclass AND object = writing.oid
  UNION
  SELECT view, kind FROM uses JOIN marked ON class = 'pg_catalog.pg_class'::regclass AND object = marked.oid
)
SELECT 'function' AS kind, proname AS name FROM writing
UNION
SELECT kind, relname FROM marked JOIN pg_catalog.pg_class USING (oid)`;
