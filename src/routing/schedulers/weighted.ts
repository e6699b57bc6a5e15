import type { Candidate, Scheduler } from '../scheduler.js';
import { type NodeEntry, NodeStates } from './node-states.js';

interface WeightState extends NodeEntry {
  credit: number;
}

/** Smooth weighted round-robin: each node earns its weight, and the richest is picked and pays for all. */
export function weighted(): Scheduler {
  // Nodes take their credit along when they leave. A newcomer starts at the mean, so that the drift gives it no burst.
  let meanCredit = 0;
  const states = new NodeStates<WeightState>((node) => ({ node, credit: meanCredit }));
  return {
    pick(candidates: readonly Candidate[]): Candidate {
      let best = states.at(candidates, 0);
      let totalWeight = 0;
      let totalCredit = 0;
      for (let index = 0; index < candidates.length; index++) {
        const state = states.at(candidates, index);
        totalCredit += state.credit;
        totalWeight += state.node.weight;
        state.credit += state.node.weight;
        if (state.credit > best.credit) best = state;
      }
      best.credit -= totalWeight;
      meanCredit = Math.round(totalCredit / candidates.length);
      return best.node;
    },
  };
}
