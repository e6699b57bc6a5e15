import { createHash } from 'node:crypto';
import { RecentCache } from '../base/recent-cache.js';
import { type Mark, type MarkStore, mergeMarks } from './mark.js';

const MIN_REMEMBERED_IDS = 50_000;

/** The marks of the most recent ids of this process. */
export class MemoryMarkStore implements MarkStore {
  readonly #marks = new RecentCache<Mark>(MIN_REMEMBERED_IDS, Number.POSITIVE_INFINITY);

  async load(id: string): Promise<Mark | undefined> {
    return this.#marks.get(hashId(id));
  }

  async save(id: string, mark: Mark): Promise<void> {
    const key = hashId(id);
    const stored = this.#marks.get(key);
    this.#marks.set(key, stored ? mergeMarks(stored, mark) : mark);
  }
}

/** Of fixed size, and no use to one who reads it. Part of the Redis key format. */
export function hashId(id: string): string {
  return createHash('sha256').update(id).digest('base64url').slice(0, 32);
}
