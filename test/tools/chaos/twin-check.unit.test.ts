import { describe, expect, test } from 'vitest';
import { checkTwin, TWIN_RULES } from '../../../tools/chaos/twin/check.js';
import { DISTURBANCE_NAMES } from '../../../tools/chaos/twin/disturbances.js';
import type { Outcome, Pair, TrialHistory } from '../../../tools/chaos/twin/history.js';
import { planTrials } from '../../../tools/chaos/twin/schedule.js';

const ok = (durationMs = 5, answer = '1'): Outcome => ({ durationMs, answer });
const failure: Outcome = { durationMs: 5, error: 'lost' };
const pair = (fields: Partial<Pair> = {}): Pair => ({
  id: 1,
  kind: 'write',
  movable: false,
  seesAllWrites: false,
  bare: ok(),
  ours: ok(),
  ...fields,
});
const [failed, late] = [() => pair({ ours: failure }), () => pair({ ours: ok(3000) })];

function rulesBrokenBy(fields: Partial<TrialHistory>, uncaught: string[] = []): string[] {
  const empty = { pairs: [], givenUp: [], runsOfKilled: [], leftRunning: [], leaks: [], events: [] };
  const trials = [{ title: '', disturbance: '', ...empty, ...fields }];
  return checkTwin({ trials, uncaught }).map(({ rule }) => rule);
}

const VIOLATIONS: [string, string, Partial<TrialHistory>, string[]?][] = [
  ['a failure of ours alone', 'failed', { pairs: [failed()] }],
  ['a second failure for one reset socket', 'failed', { pairs: [failed(), failed()], oneCallMay: 'fail' }],
  ['a plain read lost with its socket', 'failed', { pairs: [{ ...failed(), movable: true }], oneCallMay: 'fail' }],
  ['a failure for a socket that was only silent', 'failed', { pairs: [failed()], oneCallMay: 'wait' }],
  ['other rows', 'differs', { pairs: [pair({ ours: ok(5, '2') })] }],
  ['a call that waits alone', 'late', { pairs: [late()] }],
  [
    'a wait beside a slow call of another kind',
    'late',
    { pairs: [late(), pair({ kind: 'write, then read', bare: ok(3000) })] },
  ],
  ['a read outside a session that waits alone', 'late', { pairs: [{ ...late(), seesAllWrites: true }] }],
  ['a second wait for one silent socket', 'late', { pairs: [late(), late()], oneCallMay: 'wait' }],
  ['an acknowledged write without its row', 'write-count', { pairs: [pair({ rowsStored: 0 })] }],
  ['a failed write with two rows', 'write-count', { pairs: [pair({ bare: failure, ours: failure, rowsStored: 2 })] }],
  ['success for a commit that no standby has', 'false-success', { givenUp: [{ kind: 'write', ...ok() }] }],
  ['a fourth run of a killed read', 'repeated', { runsOfKilled: [4] }],
  ['a read without a caller', 'left-running', { leftRunning: ['SELECT'] }],
  ['a busy pool at rest', 'leak', { leaks: ['busy'] }],
  ['an unhandled rejection', 'uncaught', {}, ['Error']],
];

describe("the twin's checker", () => {
  test.each(VIOLATIONS)('rejects %s', (_, rule, trial, uncaught) => {
    expect(rulesBrokenBy(trial, uncaught)).toEqual([rule]);
  });

  test.each<[string, Partial<TrialHistory>]>([
    ['a failure on both sides', { pairs: [pair({ bare: failure, ours: failure, rowsStored: 0 })] }],
    ['a failure of the bare pools alone', { pairs: [pair({ bare: failure, rowsStored: 1 })] }],
    ['a wait that another bare call of the kind had', { pairs: [late(), pair({ bare: ok(3000) })] }],
    [
      'a read outside a session that waits as the primary does',
      { pairs: [{ ...late(), seesAllWrites: true }, pair({ kind: 'write, then read', bare: ok(3000) })] },
    ],
    ['one write lost with its socket', { pairs: [failed()], oneCallMay: 'fail' }],
    ['one wait for a silent socket', { pairs: [late()], oneCallMay: 'wait' }],
    ['a killed read that ran three times', { runsOfKilled: [3], givenUp: [{ kind: 'read', ...failure }] }],
  ])('accepts %s', (_, trial) => {
    expect(rulesBrokenBy(trial)).toEqual([]);
  });

  test('has a case here for every rule', () => {
    expect(new Set(VIOLATIONS.map(([, rule]) => rule))).toEqual(new Set(Object.keys(TWIN_RULES)));
  });
});

test("the twin's schedule depends on the seed alone, and a round has every disturbance", () => {
  const trials = planTrials(7, 1, 'postgres');
  expect(planTrials(7, 1, 'postgres')).toEqual(trials);
  expect(planTrials(8, 1, 'postgres')).not.toEqual(trials);
  expect(new Set(trials.map(({ disturbance }) => disturbance))).toEqual(new Set(DISTURBANCE_NAMES));
});
