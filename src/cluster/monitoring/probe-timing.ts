import { nowMs } from '../../base/clock.js';
import { WRITE_POOL } from '../../routing/pool-names.js';
import type { Node } from '../node/node.js';
import {
  MIN_DOUBT_INTERVAL_MS,
  PROBE_CONNECTION_LIFETIME_MS,
  SEARCH_INTERVAL_MS,
  URGENT_INTERVAL_MS,
  URGENT_RECONNECT_MS,
} from '../time-limits.js';

const JITTER = 0.2;

/** Until the next probe. A ban that is served out ends at once, as it takes a probe to end it. */
export function pauseMs({ health: { ban, failure, passes } }: Node, intervalMs: number, urgent: boolean): number {
  const usualMs = urgent && !failure?.refused ? Math.min(intervalMs, URGENT_INTERVAL_MS) : intervalMs;
  const jitteredMs = usualMs * (1 - JITTER * Math.random());
  return ban && passes > 0 ? Math.min(jitteredMs, ban.untilMs - nowMs() + 1) : jitteredMs;
}

export function connectionLifetimeMs({ state, twinOfPrimary, settings }: Node): number {
  const searching = state === 'lagging' || state === 'diverged' || twinOfPrimary;
  return Math.min(searching ? SEARCH_INTERVAL_MS : PROBE_CONNECTION_LIFETIME_MS, settings.limits.maxLifetimeMs);
}

/** A server that takes no writes may be one that the writer's address has left behind. Only a new connection tells. */
export function mayBeLeftBehind(
  { isPrimary, diverged, health, settings }: Node,
  connectedForMs: number,
  urgent: boolean,
): boolean {
  const shouldWrite = isPrimary || (urgent && settings.pool === WRITE_POOL);
  const refusesWrites = diverged || health.report?.writable === false;
  return shouldWrite && refusesWrites && connectedForMs > (urgent ? URGENT_RECONNECT_MS : MIN_DOUBT_INTERVAL_MS);
}
