import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect } from 'vitest';
import { makeFolder } from '../../tools/servers/host/folders.js';
import type { Cluster } from '../../tools/servers/index.js';
import { builtPackage } from '../package/built.js';
import { run } from '../package/run.js';

export async function binPath() {
  return join(await builtPackage(), 'dist/cli/bin.js');
}

/** Every password in these tests holds "s3cret", so each run also checks that none is shown. */
export async function cli(args: string[], env: NodeJS.ProcessEnv = {}) {
  const outcome = await run(process.execPath, [await binPath(), ...args], { env });
  expect(outcome.stdout + outcome.stderr).not.toContain('s3cret');
  expect(outcome.stdout + outcome.stderr).not.toContain('\x1b');
  return outcome;
}

export async function saved(name: string, content: string | Uint8Array) {
  const path = join(await makeFolder('cli'), name);
  await writeFile(path, content);
  return path;
}

/** Patient enough for a machine that is busy with other tests. */
export function configFile(cluster: Cluster, overrides: object = {}) {
  return saved('db.json', JSON.stringify(cluster.config({ health: { timeoutMs: 10_000 }, ...overrides })));
}

export function envOf({ primary, replicas }: Cluster) {
  return { DATABASE_URL: primary.url, DATABASE_REPLICA_URLS: replicas.map(({ url }) => url).join(',') };
}
