import type { ServerResponse } from 'node:http';

export type Method = (...args: unknown[]) => unknown;

const STATE = Symbol('replicated-db end');

interface Watched {
  [STATE]: { end: Method; readonly wrap: (end: Method) => Method };
}

// One pair of functions for all responses: a pair for each would give every response a hidden class of its own.
const ACCESSOR: PropertyDescriptor = {
  configurable: true,
  enumerable: true,
  get(this: Watched): Method {
    return this[STATE].end;
  },
  set(this: Watched, end: Method): void {
    this[STATE].end = this[STATE].wrap(end);
  },
};

/** Makes `end` the response's own. One that a middleware assigns later goes through `wrap`, and so stays inside ours. */
export function keepOutermostEnd(response: ServerResponse, end: Method, wrap: (end: Method) => Method): void {
  (response as unknown as Watched)[STATE] = { end, wrap };
  Object.defineProperty(response, 'end', ACCESSOR);
}
