import { join } from 'node:path';
import { describe, expect, it, onTestFailed, onTestFinished } from 'vitest';
import { copyWithPackages, waitFor } from '../../../tools/servers/index.js';
import { cookieFrom, post } from '../../adapters/http/apps.js';
import { envOf } from '../../cli/cli.js';
import { addPackage, allowLag } from '../../package/add-package.js';
import { start, succeed, tool } from '../../package/run.js';
import { nextId } from '../../support/traffic.js';
import { useCluster } from '../../support/use-cluster.js';

const SLOW_MS = 180_000;

describe('the NestJS recipe', { timeout: SLOW_MS }, () => {
  const fixture = useCluster('mysql', { replicas: 1 });

  it("compiles, and shows a client's write to guards and controllers on another server", async () => {
    const { cluster } = fixture;
    const cwd = await copyWithPackages(join(import.meta.dirname, 'project'));
    await addPackage(cwd, 'mysql2', '@types/node');
    await allowLag(join(cwd, 'database.module.ts'));
    await succeed(
      tool('tsc'),
      ['--noCheck', '--emitDeclarationOnly', '--outDir', join(cwd, 'node_modules/replicated-db/dist')],
      { timeoutMs: SLOW_MS },
    );
    await succeed(tool('tsc'), [], { cwd, timeoutMs: SLOW_MS });
    const serve = async () => {
      const env = { ...envOf(cluster), NODE_SQL: cluster.nodeSql };
      const server = start(process.execPath, ['main.js'], { cwd, env, timeoutMs: SLOW_MS });
      onTestFailed(() => console.error(server.output));
      onTestFinished(() => void server.child.kill('SIGKILL'));
      const url = await waitFor(() => /http:\S+/.exec(server.output.stdout)?.[0], { timeoutMs: SLOW_MS / 3 });
      return { url, server };
    };
    const [one, other] = await Promise.all([serve(), serve()]);
    await cluster.replicas[0].pauseReplay();
    const id = nextId();
    const cookie = cookieFrom(await fetch(one.url, post({ id })));
    const ask = async (headers) => [
      await (await fetch(`${other.url}/?id=${id}`, { headers })).json(),
      (await fetch(`${other.url}/guarded/note?id=${id}`, { headers })).status,
    ];
    expect(await ask(cookie)).toEqual([['1 on primary'], 200]);
    expect(await ask({})).toEqual([['0 on replica1'], 403]);
    one.server.child.kill();
    expect((await one.server.ended).stderr).toBe('');
  });
});
