import { setImmediate } from 'node:timers/promises';
import { nowMs } from '../../base/clock.js';

/** The longest that the work on a catalog keeps a caller's answer waiting. */
const SLICE_MS = 1;

/** Visits each item, and lets the event loop turn in between. Items that `visit` appends to a list are visited too. */
export async function inSlices<T>(items: Iterable<T>, signal: AbortSignal, visit: (item: T) => void): Promise<void> {
  let endsAtMs = nowMs() + SLICE_MS;
  for (const item of items) {
    visit(item);
    if (nowMs() < endsAtMs) continue;
    await setImmediate();
    signal.throwIfAborted();
    endsAtMs = nowMs() + SLICE_MS;
  }
}
