import type { Candidate, Scheduler } from '../scheduler.js';
import { lowestCost } from './lowest-cost.js';

/** A new or long idle node has a latency near zero. Without a least price for its work it would take a whole burst. */
const MIN_MS_PER_STATEMENT: number = 1;

function expectedWaitMs(node: Candidate): number {
  const latencyMs = node.latencyMs;
  return latencyMs + node.inFlight * Math.max(latencyMs, MIN_MS_PER_STATEMENT);
}

export function leastResponseTime(random: () => number): Scheduler {
  return lowestCost(expectedWaitMs, random);
}
