import { existsSync } from 'node:fs';
import { cp, mkdir, readFile, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { beforeAll, describe, expect, test } from 'vitest';
import manifest from '../../package.json';
import { makeFolder } from '../../tools/servers/host/folders.js';
import type { Cluster } from '../../tools/servers/index.js';
import { envOf } from '../cli/cli.js';
import { PAGES, prose } from '../docs/pages.js';
import { useCluster } from '../support/use-cluster.js';
import pinned from './exports.json';
import { ROOT, run, succeed, tool } from './run.js';

const SLOW_MS = 300_000;
const SOURCES = [
  'src',
  'tsconfig.json',
  'package.json',
  'package-lock.json',
  'LICENSE',
  '.gitignore',
  'README.md',
  ...manifest.files.filter((name) => name !== 'dist' && existsSync(join(ROOT, name))),
];
const TOOL_ENV = {
  ...process.env,
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
  npm_config_fund: 'false',
};

const inFolder = (cwd: string) => ({ cwd, env: TOOL_ENV, timeoutMs: SLOW_MS });
const npm = (cwd: string, ...args: string[]) => succeed('npm', args, inFolder(cwd));
const node = (cwd: string, args: string[], env = {}) => succeed(process.execPath, args, { cwd, env });

/** The versions that the checkout installed, which npm's cache holds. */
function asInstalled(...names: string[]) {
  const specOf = async (name: string) =>
    `${name}@${JSON.parse(await readFile(join(ROOT, 'node_modules', name, 'package.json'), 'utf8')).version}`;
  return Promise.all(names.map(specOf));
}

/** Packing rebuilds dist/, which other tests may be using. */
async function copySources() {
  const folder = join(await makeFolder('package'), 'sources');
  await Promise.all(SOURCES.map((name) => cp(join(ROOT, name), join(folder, name), { recursive: true })));
  return folder;
}

async function projectWith(...specs: string[]) {
  const folder = join(await makeFolder('package'), 'project');
  await mkdir(folder);
  await writeFile(join(folder, 'package.json'), '{}');
  await npm(folder, 'install', ...specs);
  return folder;
}

/** The scripts never call `close`, and must end all the same. */
async function expectQueriesWork(project: string, cluster: Cluster) {
  const ask = `new ReplicatedDatabase(configFromEnv()).query("SELECT ${cluster.nodeSql} AS node")
    .then(({ rows }) => console.log(rows[0].node));`;
  const names = '{ ReplicatedDatabase, configFromEnv }';
  await writeFile(join(project, 'ask.mjs'), `import ${names} from 'replicated-db'; ${ask}`);
  await writeFile(join(project, 'ask.cjs'), `const ${names} = require('replicated-db'); ${ask}`);
  // A replica that is slow to answer its first probe leaves the read to the primary.
  for (const script of ['ask.mjs', 'ask.cjs'])
    expect(await node(project, [script], envOf(cluster))).toMatch(/^(replica1|primary)\n$/);
}

async function expectEntriesLoad(project: string, entries: (keyof typeof pinned)[]) {
  for (const entry of entries) {
    const name = join('replicated-db', entry);
    const script = `import('${name}').then((imported) => console.log(JSON.stringify(
      Object.keys(require('${name}')).filter((key) => imported[key] === require('${name}')[key]).sort())))`;
    expect(JSON.parse(await node(project, ['-e', script]))).toEqual(pinned[entry].values);
  }
}

describe('from npm pack', { timeout: SLOW_MS }, () => {
  const fixture = useCluster('postgres', { replicas: 1 });
  let tarball: string;
  let project: string;

  beforeAll(async () => {
    const sources = await copySources();
    await symlink(join(ROOT, 'node_modules'), join(sources, 'node_modules'));
    await npm(sources, 'pack');
    tarball = join(sources, `replicated-db-${manifest.version}.tgz`);
    project = await projectWith(tarball);
  }, SLOW_MS);

  test('publint and attw are clean', async () => {
    expect(await succeed(tool('publint'), [tarball, '--strict'], inFolder(ROOT))).toContain('All good');
    expect(await succeed(tool('attw'), [tarball, '--no-definitely-typed'], inFolder(ROOT))).toContain('No problems');
  });

  test('holds the manual, and whatever the README links to', async () => {
    const installed = join(project, 'node_modules/replicated-db');
    const links = [...prose('README.md').matchAll(/\]\(([^):#]+)[#)]/g)].map(([, path]) => path);
    expect(links.length).toBeGreaterThan(5);
    expect([...PAGES, ...links].filter((path) => !existsSync(join(installed, path)))).toEqual([]);
  });

  test('the bin runs', async () => {
    const bin = (...args: string[]) => succeed(join(project, 'node_modules/.bin/replicated-db'), args);
    expect(await bin('--version')).toBe(`${manifest.version}\n`);
    expect(await bin('explain', 'DELETE FROM notes')).toMatch(/^primary: /);
  });

  test.each([
    ['pg', "new (require('replicated-db').ReplicatedDatabase)(process.env.DATABASE_URL)"],
    [
      'mysql2',
      "new (require('replicated-db').ReplicatedDatabase)(process.env.DATABASE_URL.replace('postgres', 'mysql'))",
    ],
    ['pg', "require('replicated-db/pg')"],
    ['mysql2', "require('replicated-db/mysql2')"],
    ['prom-client', "require('replicated-db/prometheus').registerMetrics()"],
  ])('without %s, it says what to install: %s', async (peer, script) => {
    const { stderr } = await run(process.execPath, ['-e', script], { cwd: project, env: envOf(fixture.cluster) });
    expect(stderr).toContain(`Run: npm install ${peer}\n`);
  });

  describe('with only pg', () => {
    beforeAll(async () => {
      await npm(project, 'install', ...(await asInstalled('pg', '@types/pg', '@types/node')));
    }, SLOW_MS);

    test('runs a query by import and by require', () => expectQueriesWork(project, fixture.cluster));

    test('loads its entry points both ways', () =>
      expectEntriesLoad(project, ['.', './pg', './http', './next', './prisma']));

    test('a Redis URL says to install ioredis', async () => {
      const env = { ...envOf(fixture.cluster), DB_REDIS_URL: `redis://127.0.0.1:${fixture.cluster.primary.port}` };
      const script =
        "const { ReplicatedDatabase, configFromEnv } = require('replicated-db'); new ReplicatedDatabase(configFromEnv())";
      const { stderr } = await run(process.execPath, ['-e', script], { cwd: project, env });
      expect(stderr).toContain('Run: npm install ioredis\n');
    });

    test('TypeScript finds no error, with skipLibCheck off', async () => {
      const source = `import { ReplicatedDatabase } from 'replicated-db';
        import { middleware } from 'replicated-db/http';
        import { createPool } from 'replicated-db/pg';
        const db = new ReplicatedDatabase('postgres://db1/app');
        export const used = [middleware(db), createPool(db).totalCount];
        // @ts-expect-error
        db.query(1);`;
      const files = ['use.mts', 'use.cts'];
      for (const file of files) await writeFile(join(project, file), source);
      const compilerOptions = {
        module: 'node20',
        lib: ['es2022'],
        types: ['node'],
        strict: true,
        skipLibCheck: false,
        noEmit: true,
      };
      await writeFile(join(project, 'tsconfig.json'), JSON.stringify({ compilerOptions, files }));
      expect(await run(tool('tsc'), [], inFolder(project))).toEqual({ code: 0, stdout: '', stderr: '' });
    });
  });
});

describe('from a git URL', { timeout: SLOW_MS }, () => {
  const fixture = useCluster('mysql', { replicas: 1 });

  test('builds itself, and runs a query with only mysql2', async () => {
    const sources = await copySources();
    // npm installs a clone's devDependencies to build it. Those that only the tests use would add minutes.
    const builds = (name: string) => /^(typescript|@types\/)/.test(name) || name in manifest.peerDependencies;
    const devDependencies = Object.fromEntries(
      Object.entries(manifest.devDependencies).filter(([name]) => builds(name)),
    );
    await writeFile(join(sources, 'package.json'), JSON.stringify({ ...manifest, devDependencies }));
    const settings = ['user.name=test', 'user.email=test@example.invalid', 'commit.gpgsign=false'];
    for (const args of [['init'], ['add', '.'], ['commit', '-m', 'Sources']])
      await succeed('git', [...settings.flatMap((setting) => ['-c', setting]), ...args], { cwd: sources });

    const project = await projectWith(`git+${pathToFileURL(sources)}`, ...(await asInstalled('mysql2')));
    await expectQueriesWork(project, fixture.cluster);
    await expectEntriesLoad(project, ['./mysql2', './prometheus']);
  });
});
