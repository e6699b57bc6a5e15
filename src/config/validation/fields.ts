import { didYouMean } from './did-you-mean.js';
import type { OptionPath } from './problems.js';
import { type Reader, record } from './readers.js';

export type Fields<T> = { readonly [Key in keyof T]-?: Reader<NonNullable<T[Key]>> };

/** As the user gave it: a missing key inherits, and `null` goes back to the default. */
export type Given<T> = { -readonly [Key in keyof T]?: T[Key] | null | undefined };

/** What to do with keys that are not ours. */
export interface Spellings {
  /** Their key to ours. */
  readonly aliases?: Readonly<Record<string, string>>;
  /** Keys that have no meaning for a connection. */
  readonly ignored?: readonly string[];
  /** Keys that have no effect here although their author may count on one, with what to do about it. */
  readonly unused?: Readonly<Record<string, string>>;
  /** Further keys to offer for a misspelt one. */
  readonly similar?: readonly string[];
  /** Keys that are refused, with what to write in their place. */
  readonly advice?: Readonly<Record<string, string>>;
}

export function own<T>(table: Readonly<Record<string, T>> | undefined, key: string): T | undefined {
  return table !== undefined && Object.hasOwn(table, key) ? table[key] : undefined;
}

/** Reads an object with known keys into a new object. Problems name a key as the user spelled it. */
export function objectOf<T>(
  fields: Fields<T>,
  spellings: Spellings = {},
): (value: unknown, place: OptionPath) => Given<T> {
  const readers = fields as Readonly<Record<string, Reader<unknown>>>;
  const known = [...Object.keys(readers), ...Object.keys(spellings.aliases ?? {}), ...(spellings.similar ?? [])];
  return (value, place) => {
    const source = record(value, place) ?? {};
    const result: Record<string, unknown> = {};
    const spelledAs = new Map<string, string>();
    for (const [spelled, given] of Object.entries(source)) {
      if (given === undefined || spellings.ignored?.includes(spelled)) continue;
      const key = own(spellings.aliases, spelled) ?? spelled;
      const reader = own(readers, key);
      const earlier = spelledAs.get(key);
      const unused = own(spellings.unused, spelled);
      if (unused !== undefined) {
        if (given) place.at(spelled).warn(`Has no effect. ${unused}`);
      } else if (reader === undefined) {
        place.at(spelled).report(own(spellings.advice, spelled) ?? `Unknown option.${didYouMean(spelled, known)}`);
      } else if (earlier !== undefined && source[earlier] !== given) {
        place.at(spelled).report(`Sets the same thing as "${earlier}". Keep one of them.`);
      } else {
        spelledAs.set(key, spelled);
        const read = given === null ? null : reader(given, place.at(spelled));
        if (read !== undefined) result[key] = read;
      }
    }
    return result as Given<T>;
  };
}

/** Key by key, into a new object: `undefined` keeps what `base` has, and `null` removes it. */
export function overlay<T extends object>(base: Given<T>, given: Given<T> | null | undefined): Partial<T> {
  if (given === null) return {};
  const changes = Object.entries(given ?? {}).filter(([, value]) => value !== undefined);
  const merged = new Map([...Object.entries(base), ...changes]);
  return Object.fromEntries([...merged].filter(([, value]) => value !== null)) as Partial<T>;
}

export function withDefaults<T extends object>(defaults: T, given: Given<T> | null | undefined): Readonly<T> {
  return Object.freeze({ ...defaults, ...overlay({}, given) });
}
