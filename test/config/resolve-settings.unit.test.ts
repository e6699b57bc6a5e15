import { inspect } from 'node:util';
import { Redis } from 'ioredis';
import { describe, expect, test } from 'vitest';
import type { ReplicatedDatabaseOptions } from '../../src/config/options/options.js';
import { resolveSettings } from '../../src/config/resolving/resolve-settings.js';
import { problemsOf } from './problems-of.js';

const resolve = (options: ReplicatedDatabaseOptions) => resolveSettings(options);
const names = (options: ReplicatedDatabaseOptions) => resolve(options).nodes.map((node) => `${node.pool} ${node.name}`);
const url = 'postgres://app:hunter2@db1/shop';

test('defaults', () => {
  const settings = resolve({ url });
  expect(settings).toMatchObject({
    dialect: 'postgres',
    name: 'db1:5432/shop',
    named: false,
    health: { intervalMs: 500, timeoutMs: 2000, blacklistMs: 1000, maxBlacklistMs: 30_000, abandonAfterMs: 30_000 },
    failover: { followPromotion: true, waitMs: 10_000, readRetries: 2 },
    consistency: { mode: 'causal', waitMs: 20, stickyMs: 2000 },
    routing: { reads: 'replica', primaryTables: [], pinReplica: false },
    prepare: true,
    pipeline: true,
    sqlComments: false,
    redis: undefined,
    discovery: undefined,
  });
  expect(settings.nodes.map((node) => node.limits)).toEqual([
    {
      min: 0,
      max: 10,
      idleTimeoutMs: 30_000,
      maxLifetimeMs: 1_800_000,
      connectTimeoutMs: 5000,
      acquireTimeoutMs: 10_000,
      maxWaiting: 10_000,
      heldWarningMs: 30_000,
    },
  ]);
  expect(Object.fromEntries(settings.pools)).toEqual({
    write: { algorithm: 'priority', fallback: undefined, maxLagMs: 10_000, avoidSlow: false },
    read: {
      algorithm: 'round-robin',
      fallback: { pool: 'write', maxConcurrent: Infinity },
      maxLagMs: 10_000,
      avoidSlow: true,
    },
  });
  expect(settings.logger.isLevelEnabled?.('error')).toBe(false);
});

describe('merging', () => {
  test('node over pool over shared; undefined inherits and null clears', () => {
    const { nodes } = resolve({
      dialect: 'postgres',
      user: 'app',
      ssl: { ca: 'CA', servername: 'db' },
      driverOptions: { a: 1, b: 1 },
      pool: { max: 20, min: 1 },
      pools: { read: { user: 'reader', max: 8, driverOptions: { b: 2 } } },
      replication: {
        write: { host: 'db1', user: undefined, ssl: true },
        read: [
          { host: 'db2', ssl: { servername: null, cert: 'C' }, pool: { max: 4 }, driverOptions: { a: null } },
          { host: 'db3', user: null, ssl: false, pool: null, driverOptions: null },
        ],
      },
    });
    expect(nodes.map(({ endpoint: e, limits }) => [e.user, e.ssl, e.driverOptions, limits.min, limits.max])).toEqual([
      ['app', { ca: 'CA', servername: 'db' }, { a: 1, b: 1 }, 1, 20],
      ['reader', { ca: 'CA', cert: 'C' }, { b: 2 }, 1, 4],
      [undefined, false, {}, 0, 10],
    ]);
  });

  test("a node's host replaces the shared socket", () => {
    expect(
      names({
        dialect: 'postgres',
        host: '/run/pg/.s.PGSQL.5433',
        replication: { read: ['db2', '[::1]:6000', '::2'] },
      }),
    ).toEqual(['write /run/pg:5433', 'read db2:5432', 'read [::1]:6000', 'read [::2]:5432']);
    expect(names({ dialect: 'mysql', socketPath: '/run/my.sock', replication: { read: 'db2' } })).toEqual([
      'write /run/my.sock:3306',
      'read db2:3306',
    ]);
  });

  test('a URL without a port takes the port option, but not the port of another URL', () => {
    const replication = { read: ['postgres://db2', 'db3'] };
    expect(names({ url: 'postgres://db1:6543', replication })).toEqual([
      'write db1:6543',
      'read db2:5432',
      'read db3:6543',
    ]);
    expect(names({ host: 'db1', port: 6543, replication })).toEqual([
      'write db1:6543',
      'read db2:6543',
      'read db3:6543',
    ]);
  });

  test("the user's objects are neither changed nor frozen", () => {
    const options = {
      url,
      ssl: { ca: ['CA'] },
      pool: { max: 2 },
      extra: { max: 3, nested: {} },
      routing: { primaryTables: ['Jobs'] },
    };
    const before = structuredClone(options);
    expect(Object.isFrozen(resolve(options))).toBe(true);
    expect(options).toEqual(before);
    expect(
      [
        options,
        options.ssl,
        options.ssl.ca,
        options.pool,
        options.extra,
        options.extra.nested,
        options.routing.primaryTables,
      ].filter(Object.isFrozen),
    ).toEqual([]);
  });
});

test('one address may be listed several times', () => {
  expect(names({ url, replication: { read: [url, url, { host: 'db2' }, { host: 'db3', name: 'db2:5432' }] } })).toEqual(
    ['write db1:5432', 'read db1:5432#read', 'read db1:5432#read-2', 'read db2:5432#read', 'read db2:5432'],
  );
});

test('a replica added later inherits, and gets the name it would have had from the start', () => {
  const { resolveReplica } = resolve({
    url,
    replication: { read: 'db2', groups: { reports: [] } },
    pools: { reports: { max: 2 } },
  });
  expect(resolveReplica('db5', 'reports')).toMatchObject({
    name: 'db5:5432',
    pool: 'reports',
    endpoint: { user: 'app' },
    limits: { max: 2 },
  });
  expect(['db1', 'db2'].map((host) => resolveReplica(host, 'read').name)).toEqual(['db1:5432#read', 'db2:5432']);
  expect(problemsOf(() => resolveReplica('db5', 'report')).group).toContain('Did you mean "reports"?');
  expect(problemsOf(() => resolveReplica('db5', 'write'))).toHaveProperty('group');
  expect(problemsOf(() => resolveReplica('mysql://db5', 'read')).replica).toContain('Is for mysql');
  expect(problemsOf(() => resolveReplica({ host: ['a', 'b'] }, 'read'))['replica.host']).toContain('one host');
});

test.each([
  [false, undefined],
  ['primary', { pool: 'write', maxConcurrent: Infinity }],
  ['read', { pool: 'read', maxConcurrent: Infinity }],
  [{ maxConcurrent: 3 }, { pool: 'write', maxConcurrent: 3 }],
])('fallback %o', (fallback, expected) => {
  const { pools } = resolve({ url, replication: { groups: { reports: 'db5' } }, pools: { reports: { fallback } } });
  expect(pools.get('reports')?.fallback).toEqual(expected);
});

test('names of tables are lower-case and unquoted', () => {
  const routing = { primaryTables: ['Public."Jobs"'], groupTables: { Events: 'reports' } };
  expect(resolve({ url, routing, replication: { groups: { reports: 'db5' } } }).routing).toMatchObject({
    primaryTables: ['public.jobs'],
    groupTables: new Map([['events', 'reports']]),
  });
});

test('the password function is called each time, and must give text', async () => {
  const answers = ['a', 'b', 3];
  const { password } = resolve({ url, password: async () => answers.shift() as string }).nodes[0]?.endpoint ?? {};
  expect([await password?.(), await password?.()]).toEqual(['a', 'b']);
  await expect(password?.()).rejects.toMatchObject({ code: 'INVALID_CONFIG' });
});

test('Redis as a client or a URL; no inspection shows a secret', () => {
  const client = new Redis({ lazyConnect: true, password: 'hunter2' });
  const redisUrl = 'redis://:hunter2@cache/1';
  expect(resolve({ url, redis: client }).redis?.client).toBe(client);
  expect(resolve({ url, redis: { client, prefix: 'x' } }).redis?.prefix).toBe('x');
  expect(resolve({ url, redis: redisUrl }).redis?.url?.()).toBe(redisUrl);
  for (const redis of [client, { url: redisUrl }]) {
    const settings = resolve({ url, redis, ssl: { passphrase: 'hunter2' }, driverOptions: { password2: 'hunter2' } });
    expect(settings.redis?.prefix).toBe('replicated-db');
    expect(inspect(settings, { depth: null })).not.toContain('hunter2');
  }
});

test('a level makes a pino logger', () => {
  const { logger } = resolve({ url, logger: 'warn' });
  expect([logger.isLevelEnabled?.('warn'), logger.isLevelEnabled?.('info')]).toEqual([true, false]);
  expect(resolve({ url, logger }).logger).toBe(logger);
});

describe('pasted blocks', () => {
  test('Sequelize', () => {
    const settings = resolve({
      dialect: 'postgres',
      port: '5433',
      logging: false,
      timezone: '+02:00',
      dialectOptions: { ssl: { require: true, rejectUnauthorized: false }, application_name: 'shop' },
      replication: { read: [{ host: 'db2', username: 'reader' }], write: { host: 'db1' } },
      pool: { max: 20, idle: 1000, acquire: 2000, evict: 500 },
      pools: { read: { algorithm: 'least_connection' } },
    });
    expect(settings.pools.get('read')?.algorithm).toBe('least-connection');
    expect(settings.nodes[1]).toMatchObject({
      endpoint: { port: 5433, user: 'reader', ssl: { rejectUnauthorized: false } },
      limits: { max: 20, idleTimeoutMs: 1000, acquireTimeoutMs: 2000 },
    });
    expect(settings.nodes[1]?.endpoint.driverOptions).toEqual({ application_name: 'shop' });
    expect(settings.nodes[1]?.endpoint.timeZone).toBe('<+02:00>-02:00');
  });

  test('TypeORM', () => {
    const settings = resolve({
      type: 'mariadb',
      entities: [],
      extra: { connectionLimit: 7, socketPath: '/run/my.sock' },
      replication: {
        master: { host: 'db1' },
        slaves: [{ url: 'mysql://db2' }],
        selector: 'ORDER',
        defaultMode: 'master',
        canRetry: true,
      },
    });
    expect([settings.dialect, settings.routing.reads, settings.pools.get('read')?.algorithm]).toEqual([
      'mysql',
      'primary',
      'priority',
    ]);
    expect(settings.nodes.map((node) => [node.name, node.limits.max])).toEqual([
      ['db1:3306', 7],
      ['db2:3306', 7],
    ]);
  });

  test('Laravel', () => {
    const options: ReplicatedDatabaseOptions = {
      driver: 'mysql',
      url: null,
      read: { host: ['db2', 'db3'] },
      write: { host: ['db1'] },
      sticky: true,
      port: '3306',
      username: 'root',
      password: '',
      unix_socket: '',
      charset: 'utf8mb4',
      collation: 'utf8mb4_unicode_ci',
      prefix: '',
      strict: true,
      engine: null,
    };
    expect(names(options)).toEqual(['write db1:3306', 'read db2:3306', 'read db3:3306']);
    expect(resolve(options).nodes[2]?.endpoint.driverOptions).toEqual({ charset: 'utf8mb4_unicode_ci' });
  });
});
