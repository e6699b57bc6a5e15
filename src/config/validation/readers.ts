import { didYouMean, looseSpelling } from './did-you-mean.js';
import type { OptionPath } from './problems.js';

/** Checks one value. A bad one is reported and gives undefined, so that the other problems are still found. */
export type Reader<T> = (value: unknown, place: OptionPath) => T | undefined;

/** Node fires a longer timer at once. */
const MAX_TIMER_MS: number = 2 ** 31 - 1;

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function text(value: unknown, place: OptionPath): string | undefined {
  if (typeof value !== 'string')
    return place.report(`Must be text, not ${Array.isArray(value) ? 'a list' : typeof value}.`);
  return value.includes('\0') ? place.report('Must not contain a NUL character.') : value;
}

export function filledText(value: unknown, place: OptionPath): string | undefined {
  return text(value, place)?.trim() === '' ? place.report('Must not be empty.') : text(value, place);
}

/** Empty text counts as not given, as it does in an `.env` file. */
export function optionalText(value: unknown, place: OptionPath): string | undefined {
  return text(value, place) || undefined;
}

export function flag(value: unknown, place: OptionPath): boolean | undefined {
  if (value === true || value === 'true' || value === '1') return true;
  if (value === false || value === 'false' || value === '0') return false;
  return place.report('Must be true or false.');
}

/** Also takes decimal text, as environment variables and URLs give it. */
export function numberWhere(accepts: (value: number) => boolean, expected: string): Reader<number> {
  return (value, place) => {
    const number = typeof value === 'string' && /^\s*\d+(\.\d+)?\s*$/.test(value) ? Number(value) : value;
    return typeof number === 'number' && accepts(number) ? number : place.report(`Must be ${expected}.`);
  };
}

export function wholeNumber(min: number, max: number = Infinity): Reader<number> {
  const range = max === Infinity ? `of at least ${min}` : `from ${min} to ${max}`;
  return numberWhere((value) => Number.isSafeInteger(value) && value >= min && value <= max, `a whole number ${range}`);
}

export function timerMs(min: number): Reader<number> {
  return numberWhere(
    (ms) => ms >= min && ms <= MAX_TIMER_MS,
    `a number of milliseconds from ${min} to ${MAX_TIMER_MS}`,
  );
}

export const portNumber: Reader<number> = wholeNumber(1, 65_535);

export function callback<F>(value: unknown, place: OptionPath): F | undefined {
  return typeof value === 'function' ? (value as F) : place.report('Must be a function.');
}

export function record(value: unknown, place: OptionPath): Record<string, unknown> | undefined {
  const isKeyed = isRecord(value) && !(value instanceof Map || value instanceof Promise || value instanceof URL);
  return isKeyed ? value : place.report('Must be a plain object.');
}

/** One of `names` in any case and with any separators, or a key of `synonyms`. */
export function choice<T extends string>(names: readonly T[], synonyms: Readonly<Record<string, T>> = {}): Reader<T> {
  const spellings = [...names.map((name): [string, T] => [name, name]), ...Object.entries(synonyms)];
  const bySpelling = new Map(spellings.map(([spelling, name]) => [looseSpelling(spelling), name]));
  return (value, place) => {
    const typed = typeof value === 'string' ? value : '';
    return (
      bySpelling.get(looseSpelling(typed)) ??
      place.report(`Must be one of ${names.join(', ')}.${didYouMean(typed, names)}`)
    );
  };
}

/** A list, or one item that stands for a list of one. */
export function listOf<T>(item: Reader<T>): Reader<T[]> {
  return (value, place) => {
    const items = Array.isArray(value)
      ? Array.from(value, (each, index) => item(each, place.at(index)))
      : [item(value, place)];
    return items.filter((each) => each !== undefined);
  };
}

/** An object whose keys are the user's own names. */
export function mapOf<T>(item: Reader<T>): Reader<Map<string, T>> {
  return (value, place) => {
    const items = new Map<string, T>();
    for (const [name, given] of Object.entries(record(value, place) ?? {})) {
      const read = given === undefined || given === null ? undefined : item(given, place.at(name));
      if (read !== undefined) items.set(name, read);
    }
    return items;
  };
}
