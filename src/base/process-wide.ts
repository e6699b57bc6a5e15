/** Copies share their insides only with copies of the same release. A test keeps this equal to the package's version. */
export const VERSION = '0.1.0';

const KEY = Symbol.for(`replicated-db@${VERSION}`);

/**
 * One value for all loaded copies of the package. Bundlers make such copies (Next.js has one for pages, one for route
 * handlers, and a new one at each hot reload), and a database of one copy meets the adapters of another.
 */
export function processWide<T>(name: string, create: () => T): T {
  const holder = globalThis as { [KEY]?: Map<string, unknown> };
  if (!holder[KEY]) Object.defineProperty(holder, KEY, { value: new Map() });
  const values = holder[KEY] as Map<string, T>;
  if (!values.has(name)) values.set(name, create());
  return values.get(name) as T;
}
