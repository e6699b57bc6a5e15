/** Stands for a value that only its own methods can read, so that no copy would do. */
export const NOT_PLAIN: unique symbol = Symbol('not plain');

/** Deeper values are taken for circular. */
const MAX_DEPTH = 32;

/**
 * A deep copy of lists, plain objects, dates and buffers. Values are sent later than the driver would have read them,
 * when the caller may have changed them.
 */
export function copyPlain(value: unknown, depth = 0): unknown {
  if (typeof value === 'function' || depth > MAX_DEPTH) return NOT_PLAIN;
  if (typeof value !== 'object' || value === null) return value;
  const prototype = Object.getPrototypeOf(value);
  if (prototype === Array.prototype) return copyList(value as unknown[], depth);
  if (prototype === Date.prototype) return new Date(value as Date);
  if (prototype === Buffer.prototype) return Buffer.from(value as Buffer);
  if (prototype === Uint8Array.prototype) return (value as Uint8Array).slice();
  if (prototype !== Object.prototype) return NOT_PLAIN;
  const names = Object.keys(value);
  const copies = Reflect.ownKeys(value).length === names.length ? copyList(Object.values(value), depth) : NOT_PLAIN;
  return copies === NOT_PLAIN ? NOT_PLAIN : Object.fromEntries(names.map((name, index) => [name, copies[index]]));
}

function copyList(list: readonly unknown[], depth: number): unknown[] | typeof NOT_PLAIN {
  const copies = new Array<unknown>(list.length);
  for (let index = 0; index < list.length; index++) {
    copies[index] = copyPlain(list[index], depth + 1);
    if (copies[index] === NOT_PLAIN) return NOT_PLAIN;
  }
  return copies;
}
