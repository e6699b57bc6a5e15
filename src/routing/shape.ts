const QUOTE = 39;

/**
 * A hash that is the same for texts which differ only in numbers and quoted strings, as those of an ORM that writes
 * its values into the SQL do. It only decides whose timings are pooled, so it need not be exact.
 */
export function shapeOf(sql: string): number {
  let hash = 0;
  let quoted = false;
  let inName = false;
  for (let index = 0; index < sql.length; index++) {
    const code = sql.charCodeAt(index);
    if (code === QUOTE) quoted = !quoted;
    else if (quoted || (code >= 48 && code <= 57 && !inName)) continue;
    inName = code >= 65 || (inName && code >= 48 && code <= 57);
    hash = (Math.imul(hash, 31) + code) | 0;
  }
  // Small integers are the cheapest keys of a Map.
  return hash >> 1;
}
