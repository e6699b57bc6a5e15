import { describeError, ReplicatedDatabaseError } from '../../base/errors.js';
import type { Candidate, PickContext, Scheduler } from '../scheduler.js';

/** Holds a user's scheduler to the contract, so that a mistake in it cannot send a statement to the wrong node. */
export function guarded(scheduler: Scheduler): Scheduler {
  return {
    pick(candidates: readonly Candidate[], context: PickContext): Candidate {
      let picked: Candidate;
      try {
        picked = scheduler.pick(candidates, context);
      } catch (error) {
        throw new ReplicatedDatabaseError(
          'INVALID_CONFIG',
          `The custom scheduler threw: ${describeError(error)}`,
          error,
        );
      }
      if (candidates.includes(picked)) return picked;
      throw notACandidate(picked, candidates);
    },
  };
}

function notACandidate(picked: unknown, candidates: readonly Candidate[]): ReplicatedDatabaseError {
  const waits = picked instanceof Promise;
  // Nobody else will await it, and an unhandled rejection ends the process.
  if (waits) picked.catch(() => {});
  const names = candidates.map((node) => node.name).join(', ');
  const cause = new TypeError(`pick() returned ${waits ? 'a promise' : `a value of type ${typeof picked}`}`);
  return new ReplicatedDatabaseError(
    'INVALID_CONFIG',
    `The custom scheduler must return one of the candidate objects it is given (${names}), but ${cause.message}`,
    cause,
  );
}
