import { AsyncLocalStorage } from 'node:async_hooks';
import { processWide } from './process-wide.js';
import { outsideCallers } from './tracing.js';

/** One for each slot in use, innermost first. */
interface SlotValue {
  readonly slot: object;
  readonly value: unknown;
  readonly outer: SlotValue | undefined;
}

// One storage for all slots: on Node 20 each storage in use taxes every promise of the process.
const storage = processWide('storage', () => new AsyncLocalStorage<SlotValue | undefined>());

/** A value that follows the async calls made inside `run`. Slots do not affect one another. */
export class ScopeSlot<T> {
  get current(): T | undefined {
    let entry = storage.getStore();
    while (entry && entry.slot !== this) entry = entry.outer;
    return entry?.value as T | undefined;
  }

  run<R>(value: T, body: () => R): R {
    return storage.run({ slot: this, value, outer: without(storage.getStore(), this) }, body);
  }
}

/** Dropping the shadowed entry keeps the chain short in a job that starts its successor from inside its own scope. */
function without(entry: SlotValue | undefined, slot: object): SlotValue | undefined {
  if (!entry || entry.slot === slot) return entry?.outer;
  return { ...entry, outer: without(entry.outer, slot) };
}

/** For sockets, timers and listeners, which outlive the caller that happened to cause them. */
export function outsideScopes<R>(body: () => R): R {
  return outsideCallers(() => (storage.getStore() ? storage.run(undefined, body) : body()));
}

/** Returns a function that runs its argument in the scopes of this moment. */
export function captureScopes(): <R>(body: () => R) => R {
  const entry = storage.getStore();
  return <R>(body: () => R): R => (storage.getStore() === entry ? body() : storage.run(entry, body));
}
