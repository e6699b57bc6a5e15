export type AlgorithmName =
  'round-robin' | 'weighted' | 'least-connection' | 'least-response-time' | 'hash' | 'random' | 'priority';

/** A node that may take the statement now. */
export interface Candidate {
  readonly name: string;
  readonly weight: number;
  /** Statements running or waiting there, and connections held. With Redis, those of every app server. */
  readonly inFlight: number;
  /** The recent peak of its answer times, which decays while it gets no work. */
  readonly latencyMs: number;
}

export interface PickContext {
  /** The `key` of the query, the scope or the session. */
  readonly key: string | undefined;
}

/** Chooses a node for each statement. It must not wait or do I/O. */
export interface Scheduler {
  /** `candidates` is never empty and is in the order of the configuration. Return one of them. */
  pick(candidates: readonly Candidate[], context: PickContext): Candidate;
}
