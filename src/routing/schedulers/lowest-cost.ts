import type { Candidate, Scheduler } from '../scheduler.js';
import { type NodeEntry, NodeStates } from './node-states.js';

interface Turn extends NodeEntry {
  lastPick: number;
}

/**
 * Picks the cheapest node, and among equals the one that has waited longest.
 * A plain counter would not do: two lists that alternate can each meet the same remainder for ever.
 */
export function lowestCost(costOf: (node: Candidate) => number, random: () => number): Scheduler {
  const turns = new NodeStates<Turn>((node) => ({ node, lastPick: 0 }));
  let picks = 0;
  // Processes that start together must not all begin with the first node.
  let nextIndex: number | undefined;
  return {
    pick(candidates: readonly Candidate[]): Candidate {
      const count = candidates.length;
      let index = (nextIndex ?? Math.floor(random() * count)) % count;
      let best = turns.at(candidates, index);
      let bestCost = costOf(best.node);
      nextIndex = index + 1;
      for (let seen = 1; seen < count; seen++) {
        index = index + 1 === count ? 0 : index + 1;
        const turn = turns.at(candidates, index);
        const cost = costOf(turn.node);
        if (cost < bestCost || (cost === bestCost && turn.lastPick < best.lastPick)) {
          best = turn;
          bestCost = cost;
          nextIndex = index + 1;
        }
      }
      best.lastPick = ++picks;
      return best.node;
    },
  };
}
