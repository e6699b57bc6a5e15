import { pointStackAtCaller } from '../base/tracing.js';
import type { QueryResult } from '../engines/query-result.js';

const MAX_ENTRIES = 256;
const MAX_ROWS = 10_000;
const MAX_KEY_CHARS = 16_000;
const MAX_BYTES = 8 * 2 ** 20;
const VALUE_BYTES = 16;

/** The answers that one session has had from one database since its last write. */
export class QueryCache {
  #entries = new Map<string, Promise<QueryResult | undefined>>();
  #bytes = 0;

  clear(): void {
    this.#entries = new Map();
    this.#bytes = 0;
  }

  /** Each caller gets a copy of its own. Identical reads that overlap share one answer. */
  async read(
    key: string,
    run: () => Promise<QueryResult>,
    wait: <T>(answer: Promise<T>) => Promise<T>,
  ): Promise<QueryResult> {
    const entries = this.#entries;
    const known = entries.get(key);
    const kept = known && (await wait(known));
    if (kept) return copyResult(kept, { bytes: 0 });
    if (known || entries.size >= MAX_ENTRIES) return run();
    const answer = run();
    const keep = answer.then((result) => this.#keep(result));
    // A failure belongs to the caller who met it.
    entries.set(
      key,
      keep.catch(() => void entries.delete(key)),
    );
    try {
      return await answer;
    } catch (error) {
      pointStackAtCaller(error);
      throw error;
    }
  }

  #keep(result: QueryResult): QueryResult | undefined {
    if (result.rows.length > MAX_ROWS) return undefined;
    const size = { bytes: 0 };
    const kept = copyResult(result, size);
    if (this.#bytes + size.bytes > MAX_BYTES) return undefined;
    this.#bytes += size.bytes;
    return kept;
  }
}

/** Undefined for values that text cannot tell apart, and for long ones. */
export function cacheKey(parts: readonly unknown[]): string | undefined {
  const describe = (value: unknown, depth: number): string => {
    if (typeof value === 'string') return JSON.stringify(value);
    if (value instanceof Date) return `date${value.getTime()}`;
    if (Buffer.isBuffer(value)) return `bytes${value.toString('hex', 0, MAX_KEY_CHARS)}`;
    if (value === null || !['object', 'function', 'symbol'].includes(typeof value)) return `${typeof value}${value}`;
    if (depth > 8 || !(Array.isArray(value) || isPlain(value))) throw new TypeError('no key');
    const members = Object.entries(value).map(([name, each]) => `${JSON.stringify(name)}:${describe(each, depth + 1)}`);
    return Array.isArray(value) ? `[${members}]` : `{${members}}`;
  };
  try {
    const key = describe(parts, 0);
    return key.length <= MAX_KEY_CHARS ? key : undefined;
  } catch {
    return undefined;
  }
}

function copyResult(result: QueryResult, size: { bytes: number }): QueryResult {
  return { ...result, rows: copy(result.rows, size) as QueryResult['rows'], fields: [...result.fields] };
}

/** Throws for an instance of a class, whose private state a copy would lose; such a result is not cached. */
function copy(value: unknown, size: { bytes: number }): unknown {
  size.bytes += VALUE_BYTES + (typeof value === 'string' || Buffer.isBuffer(value) ? value.length : 0);
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map((each) => copy(each, size));
  if (value instanceof Date) return new Date(value);
  if (Buffer.isBuffer(value)) return Buffer.from(value);
  if (!isPlain(value)) throw new TypeError('no copy');
  return Object.fromEntries(Object.entries(value).map(([name, each]) => [name, copy(each, size)]));
}

function isPlain(value: unknown): value is object {
  return typeof value === 'object' && value !== null && [Object.prototype, null].includes(Object.getPrototypeOf(value));
}
