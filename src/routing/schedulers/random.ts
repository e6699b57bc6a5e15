import type { Candidate, Scheduler } from '../scheduler.js';

export function uniformRandom(random: () => number): Scheduler {
  return {
    pick: (candidates: readonly Candidate[]): Candidate =>
      candidates[Math.floor(random() * candidates.length)] as Candidate,
  };
}
