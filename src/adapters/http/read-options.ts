import { stringifySetCookie } from 'cookie';
import { type Given, objectOf } from '../../config/validation/fields.js';
import { OptionPath } from '../../config/validation/problems.js';
import {
  callback,
  choice,
  filledText,
  flag,
  listOf,
  numberWhere,
  type Reader,
} from '../../config/validation/readers.js';
import type { CookieOptions, HttpOptions } from './options.js';
import { readPathPattern } from './paths.js';

const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;

interface HttpFields<Request> extends Omit<HttpOptions<Request>, 'primaryPaths' | 'secret'> {
  primaryPaths: readonly RegExp[];
  secret: readonly string[];
}

export type HttpSettings<Request> = Given<HttpFields<Request>>;

function orOff<T>(reader: Reader<T>): Reader<T | false> {
  return (value, place) => (value === false ? false : reader(value, place));
}

function readCookie(value: unknown, place: OptionPath): CookieOptions {
  const given = objectOf<CookieOptions>({
    name: filledText,
    maxAgeMs: numberWhere((ms) => ms >= 1000 && Number.isFinite(ms), 'a number of milliseconds of at least 1000'),
    path: filledText,
    domain: filledText,
    httpOnly: flag,
    sameSite: orOff(choice(['lax', 'strict', 'none'])),
    secure: flag,
    partitioned: flag,
    priority: choice(['low', 'medium', 'high']),
  })(value, place);
  for (const key of ['name', 'path', 'domain'] as const) {
    try {
      if (given[key]) stringifySetCookie({ name: 'valid', value: '', [key]: given[key] });
    } catch {
      place.at(key).report('Has a character that a cookie cannot have there.');
    }
  }
  return Object.fromEntries(Object.entries(given).filter(([, each]) => each !== null));
}

function readHeaderName(value: unknown, place: OptionPath): string | undefined {
  if (typeof value === 'string' && HEADER_NAME.test(value)) return value.toLowerCase();
  return place.report('Must be the name of a header, or false.');
}

function readSecrets(value: unknown, place: OptionPath): string[] | undefined {
  if (Array.isArray(value) && value.length === 0) return place.report('Must list at least one secret.');
  return listOf(filledText)(value, place);
}

/** Throws `INVALID_CONFIG` with every problem it finds. */
export function readHttpOptions<Request>(options: unknown, hasShards: boolean): HttpSettings<Request> {
  const root = new OptionPath();
  const given = objectOf<HttpFields<Request>>({
    cookie: orOff(readCookie),
    header: orOff(readHeaderName),
    secret: readSecrets,
    mode: choice(['statement', 'method']),
    isReadRequest: callback,
    primaryPaths: listOf(readPathPattern),
    usePrimary: callback,
    id: callback,
    key: callback,
    shard: callback,
    cache: flag,
  })(options, root);
  if (given.isReadRequest && given.mode === 'statement') root.at('isReadRequest').report('Needs mode "method".');
  if (given.shard && !hasShards) root.at('shard').report('Needs a ShardedDatabase.');
  root.throwIfProblems();
  return given;
}
