import { type Pair, type TrialHistory, type TwinHistory, WRITE_THEN_READ } from './history.js';

export const TWIN_RULES = {
  failed: 'A call failed that succeeded on the bare pools',
  differs: 'A call gave another answer',
  late: 'A call took much longer',
  'write-count': 'An acknowledged write is missing, or a write was applied twice',
  'false-success': 'A call that could not have finished reported success',
  repeated: 'A killed statement was started more than three times',
  'left-running': 'A statement was left running',
  leak: 'A connection stayed busy',
  uncaught: 'An error went uncaught',
} as const;

export interface TwinViolation {
  rule: keyof typeof TWIN_RULES;
  /** Missing for what belongs to the whole run. */
  trial?: TrialHistory;
  evidence: unknown;
}

export const DEFAULT_LATE_MS = 1000;
const LATE_FACTOR = 1.5;
/** The first run, and the default of `failover.readRetries`. */
const MAX_RUNS = 3;

/** Judges a history. It is pure. */
export function checkTwin({ trials, uncaught }: TwinHistory, lateMs = DEFAULT_LATE_MS): TwinViolation[] {
  return [
    ...trials.flatMap((trial) => checkTrial(trial, lateMs)),
    ...uncaught.map((evidence) => ({ rule: 'uncaught' as const, evidence })),
  ];
}

function checkTrial(trial: TrialHistory, lateMs: number): TwinViolation[] {
  const { pairs, givenUp, runsOfKilled, oneCallMay, leftRunning, leaks } = trial;
  const expected = pairs.filter(({ bare }) => bare.answer !== undefined);
  const answered = expected.filter(({ ours }) => ours.answer !== undefined);
  const failed = expected.filter(({ ours }) => ours.answer === undefined);

  // Which call of a kind meets the disturbed node, or is last in a queue, differs between the sides.
  const longestBareMs = new Map<string, number>();
  for (const { kind, bare } of pairs) longestBareMs.set(kind, Math.max(longestBareMs.get(kind) ?? 0, bare.durationMs));
  const longestOf = (kind: string) => longestBareMs.get(kind) ?? 0;
  // To see all of its process's writes, an app with bare pools has to read on the primary.
  const fairMs = ({ kind, seesAllWrites }: Pair) =>
    Math.max(longestOf(kind), seesAllWrites ? longestOf(WRITE_THEN_READ) : 0);
  const late = answered.filter((pair) => pair.ours.durationMs > fairMs(pair) * LATE_FACTOR + lateMs);

  const hit = oneCallMay && { wait: late[0], fail: failed.find(({ movable }) => !movable) }[oneCallMay];
  const evidenceByRule: [TwinViolation['rule'], unknown[]][] = [
    ['failed', failed.filter((pair) => pair !== hit)],
    ['differs', answered.filter(({ bare, ours }) => bare.answer !== ours.answer)],
    ['late', late.filter((pair) => pair !== hit)],
    ['write-count', pairs.filter(isMiscounted)],
    ['false-success', givenUp.filter(({ answer }) => answer !== undefined)],
    ['repeated', runsOfKilled.filter((runs) => runs > MAX_RUNS)],
    ['left-running', leftRunning],
    ['leak', leaks],
  ];
  return evidenceByRule.flatMap(([rule, found]) => found.map((evidence) => ({ rule, trial, evidence })));
}

function isMiscounted({ ours, rowsStored }: Pair): boolean {
  return rowsStored !== undefined && (rowsStored > 1 || (rowsStored === 0 && ours.answer !== undefined));
}
