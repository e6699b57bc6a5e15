import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, vi } from 'vitest';
import type { Finding } from '../../src/cli/doctor/finding.js';
import { main } from '../../src/cli/main.js';
import { makeFolder } from '../../tools/servers/host/folders.js';
import type { Cluster } from '../../tools/servers/index.js';
import { builtPackage } from '../package/built.js';
import { type Outcome, run } from '../package/run.js';

export async function binPath() {
  return join(await builtPackage(), 'dist/cli/bin.js');
}

/** Every password in these tests holds "s3cret", so each run also checks that none is shown. */
function checked(outcome: Outcome) {
  expect(outcome.stdout + outcome.stderr).not.toContain('s3cret');
  expect(outcome.stdout + outcome.stderr).not.toContain('\x1b');
  return outcome;
}

export async function cli(args: string[], env: NodeJS.ProcessEnv = {}) {
  return checked(await run(process.execPath, [await binPath(), ...args], { env }));
}

/** Saves starting Node and loading the drivers. It takes over the standard streams, so run one at a time. */
export async function cliInProcess(args: string[]) {
  const outcome: Outcome = { code: null, stdout: '', stderr: '' };
  const spies = (['stdout', 'stderr'] as const).map((name) =>
    vi.spyOn(process[name], 'write').mockImplementation((text) => {
      outcome[name] += text;
      return true;
    }),
  );
  try {
    outcome.code = await main(args);
  } finally {
    for (const spy of spies) spy.mockRestore();
  }
  return checked(outcome);
}

export async function doctorOn(file: string, ...args: string[]) {
  const { code, stdout } = await cliInProcess(['doctor', '--json', '--config', file, ...args]);
  const { healthy, findings }: { healthy: boolean; findings: Finding[] } = JSON.parse(stdout);
  expect(findings, stdout).toBeDefined();
  expect(code).toBe(healthy ? 0 : 1);
  const remedies = findings.map(({ remedy }) => remedy);
  return { healthy, findings, remedies, found: findings.map(({ node, code }) => `${node} ${code}`) };
}

/** The SQL in a remedy, so that a test can follow the advice. */
export function advised(remedy: string | undefined) {
  return /\b(GRANT|SELECT|SET GLOBAL|START|ALTER) .*;/.exec(remedy ?? '')?.[0] ?? 'no SQL in the remedy';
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
