import { describe, expect, test } from 'vitest';
import { readConfigFile } from '../../src/cli/settings/config-file.js';
import { readEnvFile } from '../../src/cli/settings/env-file.js';
import { failureOf } from '../support/traffic.js';
import { cli, saved } from './cli.js';

const utf16 = (text: string) => Buffer.from(text, 'utf16le');

const SAVINGS: [string, (text: string) => string | Buffer][] = [
  ['UTF-8', (text) => text],
  ['a byte-order mark', (text) => `\uFEFF${text}`],
  ['CRLF', (text) => text.replaceAll('\n', '\r\n')],
  ['CR', (text) => text.replaceAll('\n', '\r')],
  ['UTF-16', (text) => utf16(`\uFEFF${text.replaceAll('\n', '\r\n')}`)],
  ['UTF-16, big-endian', (text) => utf16(`\uFEFF${text}`).swap16()],
  ['UTF-16 without a mark', utf16],
];

describe('.env', () => {
  const TEXT = `DB_HOST=db1 # the primary
  # an indented comment, about DB_PORT
export DB_PORT = 5433
set -a
export\tDB_USER='app'
DB_PASSWORD="pä#ss \\"x\\"" # quoted
KEY="one
DB_NAME=two"
DB_NAME=
SERVER_OF_THE_SHOP=db2
DB_URL="mysql://\${SERVER_OF_THE_SHOP}:1"
LITERAL='\${DB_HOST}'
`;

  test.each(SAVINGS)('saved with %s', async (_, save) => {
    expect(Object.fromEntries(await readEnvFile(await saved('.env', save(TEXT))))).toEqual({
      DB_HOST: 'db1',
      DB_PORT: '5433',
      DB_USER: 'app',
      DB_PASSWORD: 'pä#ss "x"',
      KEY: 'one\nDB_NAME=two',
      DB_NAME: '',
      SERVER_OF_THE_SHOP: 'db2',
      DB_URL: 'mysql://db2:1',
      LITERAL: `\${DB_HOST}`,
    });
  });

  test.each([
    ['A=1\nDB_PASSWORD: s3cret', 'line 2 is not of the form NAME=value'],
    ['DB_PASSWORD="s3cret\nA=1', 'line 1: DB_PASSWORD opens a quote'],
    ['DB_PASSWORD=“s3cret”', 'typographic quote'],
    [`DB_PASSWORD=\${s3cret}`, 'refers to a variable that is not set'],
    ['DB_PASSWORD=s3cret#1', 'Put the value in quotes'],
    [Buffer.from('DB_PASSWORD=s3cretä', 'latin1'), 'not UTF-8'],
    [Buffer.from('A\0\0\0=\0\0\0'), 'not text in UTF-8 or UTF-16'],
    [Buffer.alloc(2 ** 20 + 1, 'a'), 'larger than 1 MiB'],
  ])('refusal %# names the cause and not the value', async (content, cause) => {
    const { message } = await failureOf(readEnvFile(await saved('.env', content)));
    expect(message).toContain(cause);
    expect(message).not.toContain('s3cret');
  });

  test('a later file wins over an earlier one, and the environment over both', async () => {
    const files = [
      ['--env-file', await saved('.env', 'DB_HOST=127.0.0.1\nDB_CONNECTION=postgres')],
      ['--env-file', await saved('.env', utf16('\uFEFFDB_CONNECTION=mysql\r\n'))],
    ].flat();
    const args = ['explain', 'SELECT 1 # 2; DELETE FROM items', ...files];
    expect(await cli(args)).toEqual({ code: 0, stdout: expect.stringMatching(/^replica/), stderr: '' });
    expect(await cli(args, { DB_CONNECTION: 'postgres' })).toMatchObject({
      stdout: expect.stringMatching(/^primary/),
      stderr: 'DB_CONNECTION is set in the environment, which wins over the file.\n',
    });
  });
});

describe('JSON', () => {
  test.each(SAVINGS)('saved with %s', async (_, save) => {
    const options = { dialect: 'mysql', password: 'pässword' };
    expect(await readConfigFile(await saved('db.json', save(JSON.stringify(options, null, 2))))).toEqual(options);
  });

  test.each([
    ['{\n"host": "a",\n"password": s3cret,\n"port": 1\n}', 'not valid JSON at line 3'],
    ['{\n// s3cret\n"port": 1\n}', 'at line 2. JSON needs straight double quotes, and takes no comments'],
    ['{\n"password": "s3cret",\n}\n', 'at line 3'],
    ['DB_PASSWORD=s3cret', 'use --env-file'],
    [' \n', 'is empty'],
    ['[]', 'gives no options'],
    [Buffer.from('{"password":"s3cretä"}', 'latin1'), 'not UTF-8'],
  ])('refusal %# names the cause and not the value', async (content, cause) => {
    const { message } = await failureOf(readConfigFile(await saved('db.json', content)));
    expect(message).toContain(cause);
    expect(message).not.toContain('s3cret');
  });
});

describe('a module', () => {
  const OPTIONS = "{ dialect: 'mysql', routing: { primaryTables: [process.env.TABLE] } }";
  const explainWith = async (name: string, text: string | Buffer) =>
    cli(['explain', 'SELECT * FROM t', '-c', await saved(name, text), '-e', await saved('.env', 'TABLE=t')]);

  test.each([
    ['db.cjs', `\uFEFFmodule.exports = ${OPTIONS};\r\nsetInterval(() => {}, 1000);`],
    ['db.mjs', `export default async () => (${OPTIONS});`],
    ['db.js', `Object.defineProperty(exports, '__esModule', { value: true }); exports.default = ${OPTIONS};`],
  ])('%s gives options, and sees the env file', async (name, text) => {
    const stdout = 'primary: table t is in routing.primaryTables\n';
    expect(await explainWith(name, text)).toEqual({ code: 0, stdout, stderr: '' });
  });

  test.each([
    ['db.cjs', 'module.exports = { password: s3cret };', 'it threw ReferenceError'],
    ['db.cjs', "require('./absent');", "Cannot find module './absent'"],
    ['db.mjs', `export const options = ${OPTIONS};`, 'export one as its default'],
    ['db.cjs', utf16(`\uFEFFmodule.exports = ${OPTIONS};`), 'Save it as UTF-8'],
  ])('refusal %# names the cause', async (name, text, cause) => {
    expect(await explainWith(name, text)).toMatchObject({ code: 2, stderr: expect.stringContaining(cause) });
  });
});
