import { randomUUID } from 'node:crypto';
import { isDate, isMap, isSet } from 'node:util/types';

/** What the drivers call on a value to turn it into text. */
const CONVERTERS = ['toSqlString', 'toPostgres', 'toJSON', 'toString'] as const;
/** Also ends a value that holds itself. */
const MAX_DEPTH = 32;

export interface Snapshot {
  /** Either driver sends it as it would have sent the original at that moment. */
  readonly value: unknown;
  /** As JSON, the same only for values that are sent alike. */
  readonly key: unknown;
}

/** A value that cannot be copied stays itself, under a key that nothing else has. */
export function takeSnapshot(value: unknown): Snapshot {
  try {
    return copy(value, 0);
  } catch {
    return unique(value);
  }
}

function unique(value: unknown): Snapshot {
  return { value, key: ['unique', randomUUID()] };
}

function copy(value: unknown, depth: number): Snapshot {
  if (depth > MAX_DEPTH) throw new RangeError('Nested too deeply');
  if (typeof value === 'string' || value === null) return { value, key: value };
  if (typeof value === 'function' || typeof value === 'symbol') return unique(value);
  if (typeof value !== 'object') return { value, key: [typeof value, String(value)] };
  if (isDate(value)) return { value: new Date(value), key: ['date', String(value.getTime())] };
  if (ArrayBuffer.isView(value)) {
    const bytes = Buffer.from(new Uint8Array(value.buffer, value.byteOffset, value.byteLength));
    return { value: bytes, key: ['bytes', bytes.toString('base64')] };
  }
  if (!Array.isArray(value) && !isSet(value) && !isMap(value)) return copyObject(value, depth);
  const items = Array.from(value as Iterable<unknown>, (item) => copy(item, depth + 1));
  const values = items.map((item) => item.value);
  const keys = items.map((item) => item.key);
  if (Array.isArray(value)) return { value: values, key: ['list', keys] };
  if (isSet(value)) return { value: new Set(values), key: ['set', keys] };
  return { value: new Map(values as [unknown, unknown][]), key: ['map', keys] };
}

/** Its converters are called now, as they may read private fields or a closure. */
function copyObject(source: object, depth: number): Snapshot {
  const result = Object.create(Object.getPrototypeOf(source));
  const key: unknown[] = ['object', Object.prototype.toString.call(source)];
  const converters = CONVERTERS.filter((name) => {
    const method: unknown = Reflect.get(source, name);
    return typeof method === 'function' && method !== Object.prototype.toString;
  });
  for (const [name, given] of Object.entries(source)) {
    if (converters.some((converter) => converter === name)) continue;
    const field = copy(given, depth + 1);
    Object.defineProperty(result, name, { value: field.value, enumerable: true });
    key.push([name, field.key]);
  }
  for (const name of converters) {
    const given: unknown = Reflect.get(source, name).call(source);
    const converted = given === source ? unique(source) : copy(given, depth + 1);
    Object.defineProperty(result, name, { value: (): unknown => converted.value });
    key.push(name, converted.key);
  }
  return { value: result, key };
}
