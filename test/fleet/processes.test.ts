import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { afterEach, describe, expect, it } from 'vitest';
import { ENGINES, waitFor } from '../../tools/servers/index.js';
import { nextId, shares, sqlFor } from '../support/traffic.js';
import type { Calls } from './app-server.js';
import { useFleet } from './use-fleet.js';

const children: ChildProcess[] = [];

function run(file: string, config: object, ...args: string[]) {
  const child = fork(join(__dirname, file), [JSON.stringify(config), ...args], { execArgv: ['--import', 'tsx'] });
  children.push(child);
  return child;
}

async function startAppServer(config: object) {
  const child = run('app-server.ts', config);
  const call = async <Name extends keyof Calls>(name: Name, ...args: Parameters<Calls[Name]>) => {
    child.send([name, ...args]);
    const [[result]] = await once(child, 'message');
    return result as Awaited<ReturnType<Calls[Name]>>;
  };
  await call('connect');
  return { call, crash: () => child.kill('SIGKILL') };
}

describe.each(ENGINES)('separate processes on %s', (engine) => {
  const fleet = useFleet(engine);
  afterEach(() => {
    for (const child of children.splice(0)) child.kill('SIGKILL');
  });

  it("reads an id's write in another process, and lets others use the replicas", async () => {
    const { cluster } = fleet;
    const [writer, reader] = await Promise.all([startAppServer(fleet.config()), startAppServer(fleet.config())]);
    await fleet.exchanged(2);
    await Promise.all(cluster.replicas.map((replica) => replica.pauseReplay()));
    const note = nextId();
    const find = `SELECT id FROM notes WHERE id = ${note}`;
    await writer.call('query', `INSERT INTO notes VALUES (${note}, 'x')`, 'ann');
    writer.crash();

    expect(await reader.call('query', find, 'ann')).toEqual({ rows: [{ id: note }], node: 'primary' });
    await waitFor(async () => (await reader.call('query', find, 'bob')).rows.length === 0);
    await cluster.replicas[1].resumeReplay();
    await waitFor(async () => {
      const { rows, node } = await reader.call('query', find, 'ann');
      expect(rows).toEqual([{ id: note }]);
      return node === 'replica2';
    });
  });

  it("steers three servers away from a fourth one's long queries, until it crashes", async () => {
    const { cluster } = fleet;
    const [busy] = cluster.replicas;
    const balancing = fleet.config({ pools: { read: { algorithm: 'least-connection' } } });
    const [holder, ...others] = await Promise.all([
      startAppServer(fleet.config({ pools: { read: { algorithm: 'priority' } }, pipeline: false })),
      ...[1, 2, 3].map(() => startAppServer(balancing)),
    ]);
    const answers = () =>
      Promise.all(
        others.map(async ({ call }) => {
          const names = new Set<unknown>();
          for (let read = 0; read < 20; read++) {
            names.add((await call('query', `SELECT ${cluster.nodeSql} AS node`)).rows[0]?.node);
          }
          return [...names].sort().join();
        }),
      );
    const allUseBoth = async () => (await answers()).every((names) => names === 'replica1,replica2');
    await waitFor(allUseBoth);

    await holder.call('hold', `SELECT ${sqlFor(engine).sleep(60)} AS held`, 8);
    await waitFor(async () => (await busy.runningStatements()).filter((sql) => sql.includes('held')).length === 8);
    await waitFor(async () => (await fleet.servers()).some(([, entry]) => /"replica1",(8|7\.\d+|8\.\d+),/.test(entry)));
    await fleet.exchanged(4);
    expect(await answers()).toEqual(['replica2', 'replica2', 'replica2']);

    holder.crash();
    await waitFor(allUseBoth);
    await waitFor(async () => (await fleet.servers()).length === 3);
  });
});

describe('a script', () => {
  const fleet = useFleet('postgres');
  const exitOf = async (action: string) => (await once(run('operator-script.ts', fleet.config(), action), 'exit'))[0];

  it.each(['blacklist and close', 'blacklist'])('shares its order before it ends: %s', async (action) => {
    expect(await exitOf(action)).toBe(0);
    expect(await shares(fleet.open(), fleet.cluster, 6)).toEqual({ replica2: 6 });
  });

  it.each(['cut', 'freeze'] as const)('closes with no socket or timer left after a %s', async (fault) => {
    fleet.redis.hop[fault]();
    expect(await exitOf('blacklist and close')).toBe(0);
  });

  it.each(['heal', 'cut', 'freeze'] as const)('ends without close, with the way to Redis at %s', async (fault) => {
    fleet.redis.hop[fault]();
    expect(await exitOf('query')).toBe(0);
  });
});
