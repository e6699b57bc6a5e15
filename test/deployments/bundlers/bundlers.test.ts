import { copyFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { makeFolder } from '../../../tools/servers/host/folders.js';
import { copyWithPackages, ENGINES } from '../../../tools/servers/index.js';
import { envOf } from '../../cli/cli.js';
import { addPackage } from '../../package/add-package.js';
import { succeed } from '../../package/run.js';
import { nextId } from '../../support/traffic.js';
import { useCluster } from '../../support/use-cluster.js';

const SLOW_MS = 180_000;

const DRIVERS = {
  postgres: { name: 'pg', source: "export { createPool } from 'replicated-db/pg';" },
  mysql: {
    name: 'mysql2',
    source: `import { createPool as create } from 'replicated-db/mysql2';
      export const createPool = (db) => create(db).promise();`,
  },
};

/** Each is told only that the target is Node, and leaves out.js. */
const BUILDS = {
  esbuild: `require('esbuild').buildSync({
    entryPoints: ['app.js'], bundle: true, minify: true, platform: 'node', outfile: 'out.js' })`,
  webpack: `require('webpack')(
    { entry: './app.js', target: 'node', mode: 'production', output: { path: process.cwd(), filename: 'out.js' },
      optimization: { minimize: false } },
    (error, stats) => { if (error || stats.hasErrors()) throw error ?? new Error(stats.toString('errors-only')); })`,
};

describe.each(ENGINES)('an app on %s with no other peer installed', { timeout: SLOW_MS }, (engine) => {
  const fixture = useCluster(engine, { replicas: 1 });
  let project: string;

  beforeAll(async () => {
    project = await copyWithPackages(join(import.meta.dirname, 'project'));
    await addPackage(project, DRIVERS[engine].name);
    await writeFile(join(project, 'driver.js'), DRIVERS[engine].source);
  }, SLOW_MS);

  it.each(Object.keys(BUILDS))('builds with %s, and runs without node_modules', async (bundler) => {
    await succeed(process.execPath, ['-e', BUILDS[bundler]], { cwd: project, timeoutMs: SLOW_MS });
    const cwd = await makeFolder('bundle');
    await copyFile(join(project, 'out.js'), join(cwd, 'out.js'));
    await fixture.cluster.replicas[0].pauseReplay();
    const said = await succeed(process.execPath, ['out.js', String(nextId())], { cwd, env: envOf(fixture.cluster) });
    expect(JSON.parse(said)).toEqual({
      rows: [{ body: 'bundled' }],
      cookies: [expect.stringMatching(/^replicated_db=v1~/)],
      redisError: expect.stringContaining('Run: npm install ioredis'),
    });
  });
});
