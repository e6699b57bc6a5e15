import fc from 'fast-check';
import { expect, test } from 'vitest';
import { resolveSettings } from '../../src/config/resolving/resolve-settings.js';
import { didYouMean } from '../../src/config/validation/did-you-mean.js';
import { problemsOf } from './problems-of.js';

const url = 'postgres://app:hunter2@db1/shop';
const groups = { a: 'db5', b: 'db6' };

test('every problem is listed, under the spelling that was used', () => {
  const options = {
    type: 'postgres',
    pasword: 'hunter2',
    pool: { idle: -1 },
    replication: { master: 'db1', slaves: ['db2', { port: 'x' }] },
  };
  expect(problemsOf(() => resolveSettings(options))).toEqual({
    pasword: 'Unknown option. Did you mean "password"?',
    'pool.idle': 'Must be a number of milliseconds from 0 to 2147483647.',
    'replication.slaves[1].port': 'Must be a whole number from 1 to 65535.',
  });
});

test.each<[object, string, string]>([
  [{ url: undefined }, 'dialect', 'Is needed'],
  [{ dialect: 'postgress' }, 'dialect', 'Did you mean "postgres"?'],
  [{ dialect: 'mysql' }, 'url', 'Is for postgres'],
  [{ host: url }, 'host', 'a URL in "url"'],
  [{ host: 'db1:5432' }, 'host', 'A port goes in'],
  [{ host: [] }, 'host', 'at least one'],
  [{ user: 'a', username: 'b' }, 'username', 'same thing as "user"'],
  [{ user: 'a\0b' }, 'user', 'NUL'],
  [{ password: 1234 }, 'password', 'Must be text'],
  [{ [url]: 1 }, '<url>', 'Unknown option'],
  [{ constructor: 1 }, 'constructor', 'Unknown option'],
  [{ algorithm: 'hash' }, 'algorithm', 'pools.read.algorithm'],
  [{ pool: { min: 11 } }, 'pool', 'above max'],
  [{ health: { intervalMs: 2 ** 31 } }, 'health.intervalMs', '2147483647'],
  [{ failover: { waitMs: Number.NaN } }, 'failover.waitMs', 'milliseconds'],
  [{ health: { maxBlacklistMs: 10 } }, 'health.maxBlacklistMs', 'at least blacklistMs'],
  [{ replication: { write: [] } }, 'replication.write', 'at least one'],
  [{ url: undefined, dialect: 'mysql', replication: { read: 'db2' } }, 'replication.write', 'Is missing'],
  [{ replication: { read: [undefined] } }, 'replication.read[0]', 'Must be a node'],
  [{ replication: { read: { weight: 0 } } }, 'replication.read.weight', 'above 0'],
  [{ replication: { read: [{ name: 'x' }, { name: 'x' }] } }, 'replication.read[1].name', 'same name'],
  [{ replication: { read: { host: ['a', 'b'], name: 'x' } } }, 'replication.read.name', 'several hosts'],
  [{ replication: { groups: { primary: 'db5' } } }, 'replication.groups.primary', 'other than'],
  [{ read: 'db2', replication: { read: 'db3' } }, 'read', 'replication.read'],
  [{ pools: { raed: {} } }, 'pools.raed', 'Did you mean "read"?'],
  [{ pools: { read: { algorithm: 'round-robbin' } } }, 'pools.read.algorithm', 'Did you mean "round-robin"?'],
  [{ pools: { write: { fallback: 'read' } } }, 'pools.write.fallback', 'replicas only'],
  [{ pools: { read: { fallback: 'primry' } } }, 'pools.read.fallback', 'Did you mean "primary"?'],
  [{ pools: { read: { fallback: 'read' } } }, 'pools.read.fallback', 'circle'],
  [
    { replication: { groups }, pools: { a: { fallback: 'b' }, b: { fallback: { to: 'a' } } } },
    'pools.a.fallback',
    'circle',
  ],
  [{ routing: { groupTables: { events: 'reports' } } }, 'routing.groupTables.events', 'Names no group'],
  [{ routing: { primaryTables: ['jobs_*'] } }, 'routing.primaryTables[0]', 'without patterns'],
  [{ redis: { prefix: 'x' } }, 'redis', 'either'],
  [{ redis: 'redis://:1/hunter2@cache' }, 'redis', 'percent-encoded'],
  [{ logger: {} }, 'logger', 'pino'],
])('%j', (options, path, message) => {
  expect(problemsOf(() => resolveSettings({ url, ...options }))[path]).toContain(message);
});

test.each([undefined, null, 3, []])('%j is not options', (options) => {
  expect(problemsOf(() => resolveSettings(options))).toEqual({ options: 'Must be a plain object.' });
});

test('any value under any option gives settings or INVALID_CONFIG, and a secret is never shown', () => {
  const key = fc.constantFrom(
    ...'dialect url host port password ssl extra pool max replication write read groups pools fallback to algorithm routing groupTables primaryTables redis client health logger name weight'.split(
      ' ',
    ),
  );
  const options = fc.dictionary(
    key,
    fc.anything({
      key,
      maxDepth: 3,
      values: [fc.constantFrom(url, 'u:hunter2@h', 'read', '', 1, -1, true, false, null, undefined)],
    }),
    { maxKeys: 3 },
  );
  fc.assert(
    fc.property(options, (given) => {
      problemsOf(() => resolveSettings({ url, ...given }));
    }),
    { seed: 5, numRuns: 1000 },
  );
});

test('didYouMean offers only what is near', () => {
  expect(['max_lag', 'hots', 'banana'].map((word) => didYouMean(word, ['host', 'port', 'maxLagMs']))).toEqual([
    ' Did you mean "maxLagMs"?',
    ' Did you mean "host"?',
    '',
  ]);
});
