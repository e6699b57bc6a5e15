import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { resolveSettings } from '../../src/config/resolving/resolve-settings.js';
import type { NodeSettings } from '../../src/config/settings.js';
import { problemsOf } from './problems-of.js';

const nodeOf = (url: string) => resolveSettings({ url }).nodes[0] as NodeSettings;
const file = resolve('LICENSE');

test.each<[string, object]>([
  ['postgresql://[::1]:5433/my%20db', { host: '::1', port: 5433, database: 'my db' }],
  ['postgres://app@/shop?host=/run/pg', { socketPath: '/run/pg', user: 'app', database: 'shop' }],
  ['postgres://%2Frun%2FPg/shop', { socketPath: '/run/Pg' }],
  ['postgres:///shop', { host: 'localhost', database: 'shop' }],
  ['postgres://db/shop?user=app@tenant', { user: 'app@tenant' }],
  ['mariadb://db/shop?socket=/run/my.sock', { socketPath: '/run/my.sock', port: 3306 }],
  [
    'mysql://db?charset=latin1&multipleStatements=false',
    { driverOptions: { charset: 'latin1', multipleStatements: false } },
  ],
  [
    'postgres://db?application_name=shop&options=-c%20a%3D1&schema=x,%20y',
    { searchPath: 'x,y', driverOptions: { application_name: 'shop', options: '-c a=1' } },
  ],
])('%s', (url, endpoint) => expect(nodeOf(url).endpoint).toMatchObject(endpoint));

test.each<[string, unknown]>([
  ['postgres://db', undefined],
  ['postgres://db?sslmode=require', {}],
  ['postgres://db?sslmode=prefer', {}],
  ['postgres://db?ssl=0', false],
  ['postgres://db?sslmode=no-verify', { rejectUnauthorized: false }],
  ['postgres://db?sslmode=verify-ca', { rejectUnauthorized: true, checkServerIdentity: expect.any(Function) }],
  [
    `postgres://db?sslrootcert=${file}&sslmode=verify-full`,
    { rejectUnauthorized: true, ca: readFileSync(file, 'utf8') },
  ],
  [`postgres://db?sslmode=disable&sslrootcert=${file}`, false],
  ['mysql://db?ssl-mode=VERIFY_IDENTITY', { rejectUnauthorized: true }],
  ['mysql://db?ssl={"minVersion":"TLSv1.3"}', { minVersion: 'TLSv1.3' }],
])('TLS case %#', (url, ssl) => expect(nodeOf(url).endpoint.ssl).toEqual(ssl));

test('time-outs in seconds become milliseconds', () => {
  expect(nodeOf('postgres://db?connect_timeout=3&connection_limit=4').limits).toMatchObject({
    connectTimeoutMs: 3000,
    max: 4,
  });
});

test.each([
  ['postgres://db?sslmod=require', 'url.sslmod', 'Did you mean "sslmode"?'],
  ['postgres://db?slmode=require', 'url.slmode', 'Did you mean "sslmode"?'],
  ['mysql://db?require_tls=1', 'url.require_tls', 'Unknown URL parameter'],
  ['postgres://db?gssencmode=require', 'url.gssencmode', 'disable, prefer'],
  ['postgres://db?sslrootcert=missing.pem', 'url.sslrootcert', 'ENOENT'],
  ['sqlite://db', 'url.protocol', 'postgres, mysql'],
  ['postgres://a:1,b:x/shop', 'url', 'not a valid URL'],
  ['app:hunter2@db', 'url', 'starts with'],
  ...['#hunter2', '12/hunter2', '12?hunter2', '1/a?hunter2=x', 'a@b/hunter2', 'hunter2%', 'hunter2/'].map(
    (password) => [`postgres://app:${password}@db/shop`, 'url', 'Percent-encode'],
  ),
])('%s is refused', (url, path, message) => expect(problemsOf(() => nodeOf(url))[path]).toContain(message));

test('any encoded user and password come through', async () => {
  const word = fc.string({ unit: 'grapheme', minLength: 1 }).filter((text) => !text.includes('\0'));
  await fc.assert(
    fc.asyncProperty(word, word, async (user, password) => {
      const { endpoint } = nodeOf(`mysql://${encodeURIComponent(user)}:${encodeURIComponent(password)}@db/shop`);
      expect([endpoint.user, await endpoint.password()]).toEqual([user, password]);
    }),
    { seed: 6 },
  );
});

test('an unescaped password is refused or leaves the host right, and is never shown', () => {
  const password = fc.array(fc.constantFrom('hunter2', '12', ...'#/?@:%&=, ')).map((parts) => parts.join(''));
  fc.assert(
    fc.property(password, (text) => {
      problemsOf(() => expect(nodeOf(`postgres://app:${text}@db/shop`).name).toBe('db:5432'));
    }),
    { seed: 7, numRuns: 2000 },
  );
});
