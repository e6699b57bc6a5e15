import { cp, mkdir, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { version } from '../../package.json';
import { makeFolder } from '../../tools/servers/host/folders.js';
import { reservePort } from '../../tools/servers/host/ports.js';
import { builtPackage } from '../package/built.js';
import { ROOT, run } from '../package/run.js';
import { binPath, cli, saved } from './cli.js';

const NO_SOCKETS = "require('node:net').Socket.prototype.connect = () => process.exit(77);";

test('--help and --version', async () => {
  const help = await cli(['status', '--help']);
  expect(help).toMatchObject({ code: 0, stderr: '' });
  expect(help.stdout).toMatch(/status.*doctor.*explain.*--env-file.*--config.*--json.*--watch/s);
  expect(await cli(['--version'])).toEqual({ code: 0, stdout: `${version}\n`, stderr: '' });
});

test.each([
  [[], 'Name a command'],
  [['stauts'], 'Did you mean "status"?'],
  [['status', '--jsno'], 'Did you mean "--json"?'],
  [['status', '--password=s3cret'], 'Unknown option "--password"'],
  [['postgres://app:s3cret@db/app'], 'Unknown command.'],
  [['status', 'postgres://app:s3cret@db/app'], 'status takes no arguments'],
  [['status', '--config', 'postgres://app:s3cret@db/app'], 'no such file'],
  [['status', '--config'], '--config needs a value'],
  [['status', '-e', 'missing.env'], 'Cannot read missing.env: there is no such file'],
  [['doctor', '--watch'], '--watch is an option of status'],
  [['doctor', '--instances', '0'], 'whole number'],
  [['explain'], 'one statement'],
  [['explain', 'SELECT', '1'], 'in quotes'],
  [['explain', '--dialect', 'oracle', 'SELECT 1'], 'dialect: '],
])('%j is bad usage', async (args, message) => {
  expect(await cli(args)).toEqual({ code: 2, stdout: '', stderr: expect.stringContaining(message) });
});

test.each(['status', 'doctor'])('with no settings %s says so and opens no socket', async (command) => {
  const guard = await saved('guard.cjs', NO_SOCKETS);
  const outcome = await cli([command], { NODE_OPTIONS: `--require ${guard}` });
  expect(outcome).toEqual({ code: 2, stdout: '', stderr: expect.stringMatching(/^No settings .* DATABASE_URL/) });
});

test("libpq's variables count as settings", async () => {
  const { port, release } = await reservePort();
  const { code, stdout } = await cli(['doctor'], { PGHOST: '127.0.0.1', PGPORT: String(port) }).finally(release);
  expect({ code, stdout }).toEqual({ code: 1, stdout: expect.stringContaining(`reached at 127.0.0.1:${port}`) });
});

test('bad settings are listed, also as JSON', async () => {
  const file = await saved('db.json', '{ "dialect": "postgres", "port": "x", "pasword": "s3cret" }');
  const { code, stdout, stderr } = await cli(['status', '--json', '--config', file]);
  expect(code).toBe(2);
  expect(stderr).toContain('Did you mean "password"?');
  const { error } = JSON.parse(stdout);
  expect(error.code).toBe('INVALID_CONFIG');
  expect(error.problems.map(({ path }: { path: string }) => path).sort()).toEqual(['pasword', 'port']);
});

describe('explain', () => {
  const target = async (args: string[], env = {}) =>
    JSON.parse((await cli(['explain', '--json', ...args], env)).stdout);

  test('says where and why', async () => {
    expect(await cli(['explain', 'SELECT * FROM items FOR UPDATE'])).toEqual({
      code: 0,
      stdout: expect.stringMatching(/^primary: .*(lock|FOR UPDATE)/i),
      stderr: expect.stringContaining('read as PostgreSQL'),
    });
    expect(await target(['-- a comment\nSELECT 1'])).toEqual({ target: 'replica', reason: expect.any(String) });
  });

  test('reads by the dialect of the option or of the settings', async () => {
    const sql = 'SELECT 1 # 2; DELETE FROM items';
    const env = { SHOP_DB_CONNECTION: 'mysql', SHOP_DB_HOST: '127.0.0.1' };
    expect(await target([sql])).toMatchObject({ target: 'primary' });
    expect(await target([sql, '--dialect', 'mariadb'])).toMatchObject({ target: 'replica' });
    expect(await target([sql, '--prefix', 'SHOP'], env)).toMatchObject({ target: 'replica' });
  });

  test('follows the routing rules without a driver, whose absence the other commands name', async () => {
    const folder = await makeFolder('no-driver');
    await cp(join(await builtPackage(), 'dist'), join(folder, 'dist'), { recursive: true });
    await mkdir(join(folder, 'node_modules'));
    await symlink(join(ROOT, 'node_modules/generic-pool'), join(folder, 'node_modules/generic-pool'));
    const config = {
      dialect: 'postgres',
      host: '127.0.0.1',
      replication: { groups: { reports: [{ port: 2 }] } },
      routing: { groupTables: { sales: 'reports' } },
    };
    const args = [join(folder, 'dist/cli/bin.js'), '--config', await saved('db.json', JSON.stringify(config))];
    expect(await run(process.execPath, [...args, 'explain', 'SELECT * FROM sales'])).toEqual({
      code: 0,
      stdout: 'replica of group reports: table sales is in routing.groupTables\n',
      stderr: '',
    });
    const guard = await saved('guard.cjs', NO_SOCKETS);
    const status = await run(process.execPath, ['--require', guard, ...args, 'status']);
    expect(status).toMatchObject({ code: 2, stderr: expect.stringContaining('npm install pg') });
  });
});

test('colour is for terminals, unless NO_COLOR is set', async () => {
  const terminal = await saved('terminal.cjs', 'process.stdout.isTTY = true;');
  const args = ['--require', terminal, await binPath(), 'explain', 'SELECT 1'];
  expect((await run(process.execPath, args)).stdout).toContain('\x1b[1mreplica\x1b[0m');
  expect((await run(process.execPath, args, { env: { NO_COLOR: '1' } })).stdout).toMatch(/^replica: /);
});
