import { expect, it } from 'vitest';
import { transition, UNKNOWN_HEALTH } from '../../src/cluster/state/node-health.js';
import { report } from './reports.js';

const error = new Error('down');

const OBSERVATIONS = {
  pass: (atMs) => ({ type: 'answered', report: report(), startedAtMs: atMs, latencyMs: 1 }),
  'pass begun at': (_, startedAtMs) => ({ type: 'answered', report: report(), startedAtMs, latencyMs: 1 }),
  fail: (atMs) => ({ type: 'failed', error, why: 'unreachable', startedAtMs: atMs }),
  alive: () => ({ type: 'alive', queuedMs: 0 }),
  overdue: () => ({ type: 'overdue' }),
  'lost in generation': (_, generation) => ({ type: 'connect-failed', error, generation }),
  blacklist: (_, durationMs) => ({ type: 'blacklist', error, durationMs }),
  restore: () => ({ type: 'restore' }),
};

/** Each step is `time observation [argument] -> state`. */
const SCENARIOS = {
  'a ban lasts its time, and ends only with a passing probe': [
    '0 pass -> up',
    '100 lost in generation 0 -> banned until 1100',
    '600 pass -> banned until 1100',
    '1200 fail -> banned until 1100',
    '1700 pass -> up',
  ],
  'bans double while it flaps, up to the limit': [
    '0 fail -> banned until 1000',
    '1000 pass -> up',
    '1500 fail -> banned until 3500',
    '3500 pass -> up',
    '4000 fail -> banned until 8000',
    '8000 pass -> up',
    '8000 fail -> banned until 13000',
  ],
  'a stable spell resets the doubling': [
    '0 fail -> banned until 1000',
    '1000 pass -> up',
    '11000 fail -> banned until 12000',
  ],
  'errors of older connections do not count against a recovered node': [
    '0 lost in generation 0 -> banned until 1000',
    '1000 pass -> up',
    '1100 lost in generation 0 -> up',
    '1100 lost in generation 1 -> up',
    '1200 lost in generation 2 -> banned until 3200',
  ],
  'an answer from before the failure ends no ban': [
    '500 fail -> banned until 1500',
    '2000 pass begun at 400 -> banned until 1500',
  ],
  'an overdue probe makes it suspect until the next sign of life or the ban': [
    '0 overdue -> suspect',
    '5 alive -> up',
    '6 overdue -> suspect',
    '10 pass -> up',
    '20 overdue -> suspect',
    '2000 fail -> banned until 3000',
  ],
  "an operator's ban outlasts passing probes": [
    '0 blacklist 5000 -> banned until 5000',
    '100 pass -> banned until 5000',
    '200 restore -> up',
    '300 blacklist 100 -> banned until 400',
    '400 pass -> up',
  ],
  'restore does not revive a node that is down': [
    '0 fail -> banned until 1000',
    '10 restore -> banned until 10',
    '20 pass -> up',
  ],
  'the only primary returns after two passes': [
    '0 fail -> banned until 1000',
    '100 pass -> banned until 1000',
    '200 pass -> up',
  ],
};

it.each(Object.entries(SCENARIOS))('%s', (title, steps) => {
  let health = UNKNOWN_HEALTH;
  const seen = steps.map((step) => {
    const [, given, time, name, argument] = /^((\d+) ([a-z ]+?)(?: (\d+))?) ->/.exec(step) ?? [];
    const context = {
      nowMs: Number(time),
      blacklistMs: 1000,
      maxBlacklistMs: 5000,
      onlyPrimary: title.includes('only primary'),
    };
    health = transition(
      Object.freeze(health),
      OBSERVATIONS[name](context.nowMs, argument && Number(argument)),
      context,
    );
    const { ban, suspect } = health;
    return `${given} -> ${ban ? `banned until ${ban.untilMs}` : suspect ? 'suspect' : 'up'}`;
  });
  expect(seen).toEqual(steps);
});
