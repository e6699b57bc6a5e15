import type { Scheduler } from '../scheduler.js';
import { lowestCost } from './lowest-cost.js';

export function leastConnection(random: () => number): Scheduler {
  return lowestCost((node) => node.inFlight, random);
}
