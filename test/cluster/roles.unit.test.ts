import { expect, it } from 'vitest';
import { pardon } from '../../src/cluster/state/deposed.js';
import { takesWrites, transition, UNKNOWN_HEALTH } from '../../src/cluster/state/node-health.js';
import { assignRoles, initialRoles, isDiverged } from '../../src/cluster/state/roles.js';
import { report } from './reports.js';

/** What a probe finds, by the word for it in a scenario. */
const FINDINGS = {
  primary: { writable: true, replication: 'none' },
  'read-only': { writable: false, replication: 'none' },
  replica: { writable: false, replication: 'streaming' },
  'replica-of-a': { writable: false, replication: 'streaming', source: 'a' },
  'replica-of-b': { writable: false, replication: 'streaming', source: 'b' },
  'writable-replica': { writable: true, replication: 'streaming' },
  'writable-stopped': { writable: true, replication: 'stopped' },
  'writable-unknown': { writable: true, replication: 'unknown' },
};

/** Each step is `time, what is seen of a, b and c -> who takes writes [diverged]`. `wrote` is an acknowledged write. */
const SCENARIOS = [
  {
    title: 'follows a promotion once the other replica has been asked again',
    steps: [
      '0 primary replica replica -> a',
      '500 down replica replica -> none',
      '900 - primary - -> none [b]',
      '950 - - replica -> b [a]',
    ],
  },
  {
    title: 'shuns the old primary until it streams from the new one',
    steps: [
      '0 primary replica replica -> a',
      '500 down primary replica -> b [a]',
      '5000 primary - - -> b [a]',
      '6000 replica-of-a - - -> b [a]',
      '7000 replica-of-b - - -> b',
    ],
  },
  {
    title: 'follows a switchover in which the old primary stops just after the promotion',
    steps: [
      '0 primary replica replica -> a',
      '500 primary primary replica -> a [b]',
      '1000 read-only primary replica -> b [a]',
    ],
  },
  {
    title: 'does not follow if we wrote to the old primary in between',
    steps: [
      '0 primary replica replica -> a',
      '500 primary primary replica -> a [b]',
      '600 wrote -> a [b]',
      '1000 down primary replica -> none [b]',
    ],
  },
  {
    title: 'does not follow if the old primary lived on for long',
    steps: [
      '0 primary replica replica -> a',
      '500 primary primary replica -> a [b]',
      '9000 primary primary replica -> a [b]',
      '9500 down primary replica -> none [b]',
    ],
  },
  {
    title: 'does not follow a replica that was out of sight while the primary lived',
    steps: [
      '0 primary replica replica -> a',
      '60000 primary down replica -> a',
      '70000 down primary replica -> none [b]',
    ],
  },
  {
    title: 'never writes to a logical subscriber',
    steps: ['0 primary primary replica -> a', '500 down primary replica -> none'],
  },
  {
    title: 'never writes to a replica that lacks read_only, even with its threads stopped',
    steps: [
      '0 primary writable-replica replica -> a',
      '500 down writable-replica replica -> none',
      '900 down writable-stopped replica -> none',
    ],
  },
  {
    title: 'follows a replica that was stopped and made writable, without RESET',
    steps: ['0 primary replica replica -> a', '500 down writable-stopped replica -> b [a]'],
  },
  {
    title: 'follows nothing that it may not ask about replication',
    steps: ['0 primary writable-unknown replica -> a', '500 down writable-unknown replica -> none'],
  },
  {
    title: 'follows servers that show no replica status there and back, also under read',
    steps: [
      '0 primary read-only read-only -> a',
      '500 read-only primary read-only -> b [a]',
      '1000 read-only primary read-only -> b [a]',
      '1500 primary read-only read-only -> a [b]',
    ],
  },
  {
    title: 'follows a promotion although the old primary only refuses logins',
    steps: ['0 primary replica replica -> a', '500 offline primary replica -> b [a]'],
  },
  {
    title: 'leaves the old primary deposed when its successor dies, until the operator restores it',
    steps: [
      '0 primary replica replica -> a',
      '500 down primary replica -> b [a]',
      '5000 primary primary replica -> b [a]',
      '6000 primary down replica -> none [a]',
      '7000 restored -> a [b]',
    ],
  },
  {
    title: 'refuses two promoted at once, until one replicates again',
    steps: [
      '0 primary replica replica -> a',
      '500 down primary primary -> none [b,c]',
      '900 down primary down -> none [b,c]',
      '5000 down primary replica -> b [a]',
    ],
  },
  {
    title: 'stays with the current one of two peers, and may go back to the first',
    candidates: 'ab',
    steps: ['0 primary primary replica -> a', '500 down - - -> b', '5000 primary - - -> b', '6000 - down - -> a'],
  },
  {
    title: 'takes candidates that replicate from one another for primaries',
    candidates: 'ab',
    multiPrimary: true,
    steps: [
      '0 writable-replica writable-replica replica -> a,b',
      '500 down - - -> b',
      '5000 writable-replica - - -> a,b',
    ],
  },
  {
    title: 'deposes the old primary of a write list under any algorithm',
    candidates: 'ab',
    multiPrimary: true,
    steps: ['0 primary replica replica -> a', '500 down primary replica -> b [a]', '5000 primary - - -> b [a]'],
  },
  {
    title: 'takes the word of other app servers only for a node that is writable and detached',
    followedElsewhere: 'b',
    steps: ['0 primary writable-replica replica -> a', '500 primary primary replica -> b [a]'],
  },
  {
    title: 'does not take their word against a primary that has our writes',
    followedElsewhere: 'b',
    steps: ['0 primary replica replica -> a', '100 wrote -> a', '500 primary primary replica -> a [b]'],
  },
];

it.each(SCENARIOS)('$title', ({ steps, candidates = 'a', multiPrimary = false, followedElsewhere }) => {
  const members = ['a', 'b', 'c'].map((name) => ({
    name,
    candidate: candidates.includes(name),
    health: UNKNOWN_HEALTH,
  }));
  let roles = initialRoles(members, multiPrimary);
  let lastWriteAtMs: number | undefined;
  const seen = steps.map((step) => {
    const [given] = step.split(' -> ');
    const [time, ...findings] = given.split(' ');
    const nowMs = Number(time);
    if (findings[0] === 'wrote') lastWriteAtMs = nowMs;
    if (findings[0] === 'restored') roles = pardon(roles, members[0]);
    for (const [index, member] of members.entries()) {
      const found = FINDINGS[findings[index]];
      if (!found && !['down', 'offline'].includes(findings[index])) continue;
      const observation = found
        ? ({
            type: 'answered',
            report: report({ ...found, serverId: member.name, lineage: member.name }),
            startedAtMs: nowMs,
            latencyMs: 1,
          } as const)
        : ({
            type: 'failed',
            error: new Error('down'),
            why: findings[index] === 'down' ? 'unreachable' : 'login',
            startedAtMs: nowMs,
          } as const);
      member.health = transition(member.health, observation, {
        nowMs,
        blacklistMs: 1000,
        maxBlacklistMs: 1000,
        onlyPrimary: false,
      });
    }
    roles = assignRoles(roles, members, {
      multiPrimary,
      followPromotion: true,
      overlapMs: 2500,
      lastWriteAtMs,
      followedElsewhere,
    });
    const writers = members
      .filter(({ name, health }) => roles.primaries.includes(name) && takesWrites(health))
      .map(({ name }) => name);
    const diverged = members.filter((member) => isDiverged(member, roles, false)).map(({ name }) => name);
    return `${given} -> ${writers.join() || 'none'}${diverged.length > 0 ? ` [${diverged}]` : ''}`;
  });
  expect(seen).toEqual(steps);
});
