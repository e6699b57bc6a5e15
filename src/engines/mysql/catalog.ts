/** Every stored function counts, as the server does not enforce READS SQL DATA. So do views that name one. */
export const CATALOG_SQL: string = `
SELECT 'function' AS kind, routine_name AS name FROM information_schema.routines
WHERE routine_type = 'FUNCTION' AND routine_schema <> 'sys'
UNION
SELECT 'view', v.table_name FROM information_schema.views v
JOIN information_schema.routines r ON r.routine_type = 'FUNCTION' AND r.routine_schema <> 'sys'
  AND LOCATE(CONCAT('\`', r.routine_name, '\`('), v.view_definition) > 0
WHERE v.table_schema = DATABASE()`;
