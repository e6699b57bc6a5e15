import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { connect } from 'node:net';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { waitFor } from '../../../tools/servers/index.js';

test.each(['SIGINT', 'SIGKILL'])('a process that dies of %s leaves no server or folder', async (signal) => {
  const child = spawn(process.execPath, ['--import', 'tsx', join(__dirname, 'abandon-cluster.ts')], {
    detached: true,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  onTestFinished(() => void child.kill());
  const { port, socketPath } = JSON.parse(String(await once(child.stdout, 'data')));
  expect(existsSync(socketPath)).toBe(true);

  // To the whole group, as a terminal sends Ctrl-C.
  process.kill(-Number(child.pid), signal);

  await waitFor(() => !existsSync(dirname(dirname(socketPath))));
  await expect(once(connect(port, '127.0.0.1'), 'connect')).rejects.toThrow(/ECONNREFUSED/);
});
