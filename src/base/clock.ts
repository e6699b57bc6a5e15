import { performance } from 'node:perf_hooks';
import { outsideScopes } from './async-context.js';

/** Monotonic. Every `…AtMs` and `…UntilMs` is on this clock unless its name says `Epoch` or `Awake`. */
export function nowMs(): number {
  return performance.now();
}

export function toEpochMs(atMs: number): number {
  return Math.round(Date.now() + atMs - nowMs());
}

/** The longest delay that a Node timer holds. */
export const MAX_TIMER_MS: number = 2 ** 31 - 1;

const TICK_MS = 10;
/** A longer gap between two ticks is a stall of this process, and counts as this much. */
const MAX_STEP_MS = 2 * TICK_MS;

let holders = 0;
let ticker: NodeJS.Timeout | undefined;
let tickedAtMs = 0;
let awakeAtTickMs = 0;

/**
 * The present, `atMs`, on the clock by which peers are judged. It stands still while our own event loop does, so that
 * a stall here is not blamed on them. It runs only while it is held, and so serves for spans within one hold.
 */
export function awakeMs(atMs: number = nowMs()): number {
  return awakeAtTickMs + Math.min(atMs - tickedAtMs, MAX_STEP_MS);
}

export function holdAwakeClock(): void {
  if (holders++ > 0) return;
  tick();
  ticker = outsideScopes(() => setInterval(tick, TICK_MS).unref());
}

/** Once for each hold. */
export function releaseAwakeClock(): void {
  if (--holders === 0) clearInterval(ticker);
}

function tick(): void {
  const atMs = nowMs();
  awakeAtTickMs = awakeMs(atMs);
  tickedAtMs = atMs;
}
