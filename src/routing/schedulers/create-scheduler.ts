import type { AlgorithmName, Scheduler } from '../scheduler.js';
import { guarded } from './guarded.js';
import { hash } from './hash.js';
import { leastConnection } from './least-connection.js';
import { leastResponseTime } from './least-response-time.js';
import { priority } from './priority.js';
import { uniformRandom } from './random.js';
import { roundRobin, type SharedTurn } from './round-robin.js';
import { weighted } from './weighted.js';

export interface SchedulerSources {
  /** From 0 up to but not including 1. */
  readonly random: () => number;
  /** For round-robin, when several processes share it. */
  readonly rotation?: SharedTurn | undefined;
}

/** One for each pool. It knows a node by its `Candidate` object, so pass the same object for the same node. */
export function createScheduler(algorithm: AlgorithmName | Scheduler, sources: SchedulerSources): Scheduler {
  switch (algorithm) {
    case 'round-robin':
      return roundRobin(sources.random, sources.rotation);
    case 'weighted':
      return weighted();
    case 'least-connection':
      return leastConnection(sources.random);
    case 'least-response-time':
      return leastResponseTime(sources.random);
    case 'hash':
      return hash(sources.random);
    case 'random':
      return uniformRandom(sources.random);
    case 'priority':
      return priority();
    default:
      return guarded(algorithm);
  }
}
