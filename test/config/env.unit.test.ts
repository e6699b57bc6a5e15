import { expect, test } from 'vitest';
import { configFromEnv } from '../../src/config/env/config-from-env.js';
import { resolveSettings } from '../../src/config/resolving/resolve-settings.js';
import { problemsOf } from './problems-of.js';

type Env = Record<string, string>;
const DATABASE_URL = 'postgres://app:hunter2@db1/shop';
const nodesOf = (env: Env, prefix?: string) =>
  resolveSettings(configFromEnv(env, { prefix })).nodes.map(
    ({ pool, name, endpoint }) => `${pool} ${endpoint.user}@${name}`,
  );

test('URLs: single, listed, numbered with gaps, and in groups', () => {
  expect(
    nodesOf({
      DATABASE_URL: ` "${DATABASE_URL}"\r`,
      DATABASE_REPLICA_URL: 'postgres://db2',
      DATABASE_REPLICA_URLS: "postgres://r:a,b@db3, ,'postgres://db4',",
      DATABASE_REPLICA10_URL: 'postgres://db10',
      DATABASE_REPLICA1_URL: 'postgres://db2',
      DATABASE_REPLICA2_URL: '',
      DATABASE_REPLICA3_URL: 'postgres://db5',
      DATABASE_SLOW_REPORTS_REPLICA_URL: 'postgres://db6',
    }),
  ).toEqual([
    'write app@db1:5432',
    'read app@db2:5432',
    'read r@db3:5432',
    'read app@db4:5432',
    'read app@db5:5432',
    'read app@db10:5432',
    'slow_reports app@db6:5432',
  ]);
});

test('hosts', () => {
  expect(
    nodesOf({
      DB_CONNECTION: 'mysql',
      DB_HOST: 'db0',
      DB_WRITE_HOST: 'db1',
      DB_READ_HOST: 'db2, db3',
      DB_READ_HOST_4: "'db4'",
      DB_PORT: '3307\r',
      DB_USERNAME: 'app',
      DB_READ_USERNAME: 'r',
      DB_HOST_2: 'other',
    }),
  ).toEqual(['write app@db1:3307', 'read r@db2:3307', 'read r@db3:3307', 'read r@db4:3307']);
});

test('a numbered replica inherits what it does not set', () => {
  expect(
    nodesOf({
      DB_CONNECTION: 'pgsql',
      DB_WRITE_HOST: 'db1',
      DB_USERNAME: 'app',
      DB_HOST_REPLICA_01: 'db2',
      DB_USERNAME_REPLICA_01: 'r',
      DB_PORT_REPLICA_03: '5433',
      DATABASE_URL_REPLICA_04: 'postgres://db4',
    }),
  ).toEqual(['write app@db1:5432', 'read r@db2:5432', 'read app@db1:5433', 'read app@db4:5432']);
});

test.each(['ORDERS', 'ORDERS_'])('prefix %s hides the other variables', (prefix) => {
  expect(nodesOf({ DATABASE_URL, DB_READ_HOST: 'db2', ORDERS_DATABASE_URL: 'mysql://o@db9' }, prefix)).toEqual([
    'write o@db9:3306',
  ]);
});

test('variables may repeat or complete the URL', async () => {
  const { nodes } = resolveSettings(
    configFromEnv({
      DATABASE_URL: 'postgres://db1:5432',
      DB_HOST: 'db1',
      DB_PORT: '5432',
      DB_CONNECTION: 'pgsql',
      DB_PASSWORD: '" a "',
    }),
  );
  expect(await nodes[0]?.endpoint.password()).toBe(' a ');
});

test('Redis is used only when it is meant for the database', () => {
  expect(configFromEnv({ DATABASE_URL, REDIS_URL: 'redis://cache' })).toEqual({ url: DATABASE_URL });
  expect(configFromEnv({ DATABASE_URL, DB_REDIS_URL: 'redis://cache' }).redis).toBe('redis://cache');
});

test.each<[Env, string, string]>([
  [{ DATABASE_URL: ' ' }, 'DATABASE_URL', 'Is not set'],
  [{ DATABASE_URL: 'postgres://app:hunter2#@db1' }, 'DATABASE_URL', 'Percent-encode'],
  [{ DATABASE_REPLICA_URLS: 'postgres://db2,postgres://app:1/hunter2@db3' }, 'DATABASE_REPLICA_URLS', 'Percent-encode'],
  [{ DATABASE_URL: 'postgres://db1?sslmode=require', DB_SSLMODE: 'disable' }, 'DB_SSLMODE', 'Conflicts'],
  [{ DB_HOST: 'db2' }, 'DB_HOST', 'Conflicts with DATABASE_URL'],
  [{ DB_WRITE_HOST: 'db2' }, 'DB_WRITE_HOST', 'Conflicts with DATABASE_URL'],
  [{ DB_PASSWORD: 'hunter22' }, 'DB_PASSWORD', 'Conflicts with DATABASE_URL'],
  [{ DATABASE_REPLICA_URL: 'mysql://db2' }, 'DATABASE_REPLICA_URL', 'another dialect'],
  [{ DB_READ_HOST_1: 'db2', DB_HOST_REPLICA_01: 'db3' }, 'DB_READ_HOST_1', 'Conflicts with DB_HOST_REPLICA_01'],
  [{ DB_PORT_REPLICA_01: 'x' }, 'DB_PORT_REPLICA_01', 'whole number'],
  [{ DATABASE_WRITE_REPLICA_URL: 'postgres://db1' }, 'DATABASE_WRITE_REPLICA_URL', 'cannot be named'],
  [{ DATABASE_REDIS_URL: 'redis://a', DB_REDIS_URL: 'redis://b' }, 'DB_REDIS_URL', 'Conflicts'],
])('%j', (env, path, message) => {
  expect(problemsOf(() => configFromEnv({ DATABASE_URL, ...env }))[path]).toContain(message);
});
