import { cp } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { waitFor } from '../../tools/servers/index.js';
import { envOf } from '../cli/cli.js';
import { builtPackage } from '../package/built.js';
import { ROOT, start } from '../package/run.js';
import { useCluster } from '../support/use-cluster.js';

const fixture = useCluster('postgres');

test('the example app reads its writes, reports on itself and stops cleanly', async () => {
  const { cluster } = fixture;
  const cwd = await builtPackage();
  await cp(join(ROOT, 'examples'), join(cwd, 'examples'), { recursive: true });
  const env = { ...envOf(cluster), PORT: '0' };
  const { child, output, ended } = start(process.execPath, ['--import', 'tsx', 'examples/app.ts'], {
    cwd,
    env,
    timeoutMs: 110_000,
  });
  onTestFinished(() => void child.kill());
  const listening = () => {
    if (child.exitCode !== null) throw new Error(output.stderr);
    return /Listening on (\S+)/.exec(output.stdout)?.[1];
  };
  const base = await waitFor(listening, { timeoutMs: 60_000 });

  await cluster.caughtUp();
  for (const replica of cluster.replicas) await replica.pauseReplay();
  const headers = { 'content-type': 'application/json' };
  const created = await fetch(`${base}/posts`, { method: 'POST', headers, body: '{"body":"Hello"}' });
  const post = await created.json();
  const cookie = created.headers
    .getSetCookie()
    .map((each) => each.split(';')[0])
    .join('; ');
  const read = (headers = {}) => fetch(`${base}/posts/${post.id}`, { headers });
  expect(await (await read({ cookie })).json()).toEqual({ id: post.id, body: 'Hello' });
  // Another client is served by a replica, which lacks the post.
  await waitFor(async () => (await read()).status === 404);
  expect((await fetch(`${base}/posts`, { method: 'POST' })).status).toBe(400);

  const metrics = await (await fetch(`${base}/metrics`)).text();
  for (const pool of ['write', 'read']) expect(metrics).toMatch(new RegExp(`queries_total.*pool="${pool}"} [1-9]`));
  expect((await fetch(`${base}/ready`)).status).toBe(200);
  for (const { hop } of cluster.servers) hop.cut();
  await waitFor(async () => (await fetch(`${base}/ready`)).status === 503);

  child.kill('SIGTERM');
  expect(await ended).toMatchObject({ code: 0, stderr: '' });
}, 120_000);
