import type { OptionPath } from '../validation/problems.js';
import { listOf, optionalText } from '../validation/readers.js';

const QUOTED = /^"(?:[^"]|"")+"$/;

function quoteIfNeeded(name: string): string {
  return QUOTED.test(name) || /^[a-z_][a-z\d_]*$/.test(name) ? name : `"${name.replaceAll('"', '""')}"`;
}

function splitNames(path: string): string[] {
  return (path.match(/\s*"(?:[^"]|"")+"|[^,]+/g) ?? []).map((name) => name.trim()).filter(Boolean);
}

/** Names as Prisma, TypeORM and Knex take them: exactly as they are written. */
export function readSchemas(value: unknown, place: OptionPath): string | undefined {
  return listOf(optionalText)(value, place)?.flatMap(splitNames).map(quoteIfNeeded).join(',') || undefined;
}

/**
 * PostgreSQL folds a bare name to lower case, while Knex and Laravel keep it. So a name with capitals stands for both,
 * as written first; the server passes over one that does not exist.
 */
export function readSearchPath(value: unknown, place: OptionPath): string | undefined {
  if (Array.isArray(value)) return readSchemas(value, place);
  const path = optionalText(value, place);
  if (path === undefined || !/[A-Z]/.test(path)) return path;
  return splitNames(path)
    .flatMap((name) => (QUOTED.test(name) || !/[A-Z]/.test(name) ? [name] : [name, name.toLowerCase()]))
    .map(quoteIfNeeded)
    .join(',');
}
