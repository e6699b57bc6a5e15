import { hashId } from '../../session/memory-mark-store.js';

/** Covers the names of the keys and all that they hold. */
const FORMAT_VERSION = 'v1';

export interface RedisKeys {
  /** A hash of all that app servers tell one another. */
  readonly fleet: string;
  /** A mark that stands for every id whose own may be missing. */
  readonly missed: string;
  session(id: string): string;
}

/** The name is a hash tag, so that on Redis Cluster one node has all keys of a database and one script may use two. */
export function redisKeys(prefix: string, name: string): RedisKeys {
  const stem = `${prefix}:${FORMAT_VERSION}:{${name.replace(/[%{}]/g, encodeURIComponent)}}`;
  return {
    fleet: `${stem}:fleet`,
    missed: `${stem}:missed`,
    session: (id: string): string => `${stem}:session:${hashId(id)}`,
  };
}
