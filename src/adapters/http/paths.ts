import type { OptionPath } from '../../config/validation/problems.js';

/** Text matches in any case, as Express routes do, and also matches the paths below it. */
export function readPathPattern(value: unknown, place: OptionPath): RegExp | undefined {
  if (value instanceof RegExp) return value;
  if (typeof value !== 'string' || !value.startsWith('/'))
    return place.report('Must be a path that starts with "/", or a regular expression.');
  const literals = value.replace(/\/+$/, '').split(/\*+/);
  const source = literals.map((literal) => literal.replace(/[^\w/]/g, '\\$&')).join('[^/]*');
  return new RegExp(`^${source}(?:/|$)`, 'i');
}

/** `target` is a whole URL, or a path with its query. */
export function matchesPath(patterns: readonly RegExp[], target: string): boolean {
  const path = decode(target.startsWith('/') ? target.replace(/[?#].*/s, '') : (URL.parse(target)?.pathname ?? target));
  // `test` would keep its place between requests on a pattern with the `g` flag.
  return patterns.some((pattern) => path.search(pattern) >= 0);
}

function decode(path: string): string {
  try {
    return decodeURI(path);
  } catch {
    return path;
  }
}
