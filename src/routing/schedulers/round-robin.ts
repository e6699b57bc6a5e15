import type { Candidate, Scheduler } from '../scheduler.js';
import { lowestCost } from './lowest-cost.js';

/** Each node in turn. `rotation` gives the turn numbers when several processes share them. */
export function roundRobin(random: () => number, rotation?: () => number): Scheduler {
  if (rotation === undefined) return lowestCost(() => 0, random);
  return {
    pick: (candidates: readonly Candidate[]): Candidate => candidates[rotation() % candidates.length] as Candidate,
  };
}
