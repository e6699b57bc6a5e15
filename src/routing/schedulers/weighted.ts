import type { Candidate, Scheduler } from '../scheduler.js';
import { NodeMemory, type Remembered } from './node-memory.js';

interface Account extends Remembered {
  credit: number;
}

/** Smooth weighted round-robin: each node earns its weight, and the richest is picked and pays for all. */
export function weighted(): Scheduler {
  // Nodes take their credit along when they leave. A newcomer starts at the mean, so that the drift gives it no burst.
  let meanCredit = 0;
  const accounts = new NodeMemory<Account>((node) => ({ node, credit: meanCredit }));
  return {
    pick(candidates: readonly Candidate[]): Candidate {
      let richest = accounts.at(candidates, 0);
      let totalWeight = 0;
      let totalCredit = 0;
      for (let index = 0; index < candidates.length; index++) {
        const account = accounts.at(candidates, index);
        totalCredit += account.credit;
        totalWeight += account.node.weight;
        account.credit += account.node.weight;
        if (account.credit > richest.credit) richest = account;
      }
      richest.credit -= totalWeight;
      meanCredit = Math.round(totalCredit / candidates.length);
      return richest.node;
    },
  };
}
