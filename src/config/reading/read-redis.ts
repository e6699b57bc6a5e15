import type { RedisSettings } from '../settings.js';
import { objectOf } from '../validation/fields.js';
import type { OptionPath } from '../validation/problems.js';
import { filledText, isRecord } from '../validation/readers.js';

const DEFAULT_PREFIX: string = 'replicated-db';

/** Standalone, Sentinel and Cluster clients all have these; node-redis has no `defineCommand`. */
function isClient(value: unknown): value is object {
  return isRecord(value) && typeof value.defineCommand === 'function' && typeof value.on === 'function';
}

export function readRedisUrl(value: unknown, place: OptionPath): string | undefined {
  const source = value instanceof URL ? value.href : filledText(value, place)?.trim();
  if (source === undefined) return undefined;
  const url = URL.parse(source);
  const isValid =
    url !== null && /^rediss?:\/\//.test(source) && /^(\/\d*)?$/.test(url.pathname) && !/#|\?.*@/.test(source);
  return isValid ? source : place.report('Must be a redis:// or rediss:// URL, with its password percent-encoded.');
}

export function readRedis(value: unknown, place: OptionPath): RedisSettings | undefined {
  if (value === false) return undefined;
  if (isClient(value)) return settings(value, undefined, DEFAULT_PREFIX);
  if (typeof value === 'string' || value instanceof URL)
    return settings(undefined, readRedisUrl(value, place), DEFAULT_PREFIX);
  if (!isRecord(value) || typeof value.on === 'function' || Boolean(value.client) === Boolean(value.url)) {
    return place.report('Must be an ioredis client, a URL, or an object with either "client" or "url".');
  }
  const given = objectOf<{ client: object; url: string; prefix: string }>({
    client: (client, at) => (isClient(client) ? client : at.report('Must be an ioredis client.')),
    url: readRedisUrl,
    prefix: filledText,
  })(value, place);
  return settings(given.client ?? undefined, given.url ?? undefined, given.prefix ?? DEFAULT_PREFIX);
}

function settings(client: object | undefined, url: string | undefined, prefix: string): RedisSettings {
  const all: RedisSettings = { client, url: url === undefined ? undefined : (): string => url, prefix };
  // A client shows its password when it is inspected.
  return Object.freeze(Object.defineProperty(all, 'client', { enumerable: false }));
}
