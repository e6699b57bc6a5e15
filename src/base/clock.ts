import { performance } from 'node:perf_hooks';

/** Monotonic. Every `…AtMs` and `…UntilMs` is on this clock unless its name says `Epoch`. */
export function nowMs(): number {
  return performance.now();
}

export function toEpochMs(atMs: number): number {
  return Math.round(Date.now() + atMs - nowMs());
}

/** The longest delay that a Node timer holds. */
export const MAX_TIMER_MS: number = 2 ** 31 - 1;
