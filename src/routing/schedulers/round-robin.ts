import type { Candidate, PickContext, Scheduler } from '../scheduler.js';
import { lowestCost } from './lowest-cost.js';

/** The next turn among these nodes, a whole number from 0 up, or undefined if this process should choose alone. */
export type SharedTurn = (candidates: readonly Candidate[]) => number | undefined;

/** Each node in turn. `rotation` gives the turn numbers when several processes share them. */
export function roundRobin(random: () => number, rotation?: SharedTurn): Scheduler {
  const local = lowestCost(() => 0, random);
  if (rotation === undefined) return local;
  return {
    pick(candidates: readonly Candidate[], context: PickContext): Candidate {
      const turn = rotation(candidates);
      return turn === undefined ? local.pick(candidates, context) : (candidates[turn % candidates.length] as Candidate);
    },
  };
}
