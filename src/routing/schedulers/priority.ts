import type { Candidate, Scheduler } from '../scheduler.js';

export function priority(): Scheduler {
  return { pick: (candidates: readonly Candidate[]): Candidate => candidates[0] as Candidate };
}
