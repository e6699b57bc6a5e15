/** The kind of call whose read the bare side sends to the primary. */
export const WRITE_THEN_READ = 'write, then read';

export interface Outcome {
  durationMs: number;
  /** As JSON. Missing if the call failed or never ended. */
  answer?: string;
  error?: string;
}

/** One call, started on both sides at the same moment. */
export interface Pair {
  id: number;
  kind: string;
  /** A plain read, which the library can send to another connection. */
  movable: boolean;
  /** A read outside a session, which must see every write of its process. */
  seesAllWrites: boolean;
  bare: Outcome;
  ours: Outcome;
  /** For a call that inserts a row: how many copies of ours the primary has at the end. */
  rowsStored?: number;
}

/** What happened under one disturbance. */
export interface TrialHistory {
  title: string;
  disturbance: string;
  pairs: Pair[];
  /** Calls of ours that cannot end before their caller gives up. */
  givenUp: (Outcome & { kind: string })[];
  /** For each statement of ours that an operator killed wherever it showed: how often it was started. */
  runsOfKilled: number[];
  /** A fault of one socket hits whichever call uses it next, which is not the same one on both sides. */
  oneCallMay?: 'wait' | 'fail';
  /** After every call has ended. */
  leftRunning: string[];
  leaks: string[];
  /** The library's node events, to explain a violation. */
  events: string[];
}

export interface TwinHistory {
  trials: TrialHistory[];
  uncaught: string[];
}
