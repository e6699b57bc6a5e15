import { expect, test } from 'vitest';
import { ensurePrograms, type Machine } from '../../../tools/servers/host/find-programs.js';

const NEEDED = ['mariadbd', 'mariadb-install-db', 'redis-server'] as const;

function fakeMachine({ onPath = ['apt-get', 'redis-server'], isRoot = false, docker = false, aptWorks = true }) {
  const installed: string[] = [];
  const machine: Machine = {
    isRoot,
    platform: 'linux',
    which: (name) => (onPath.includes(name) || (aptWorks && installed.length > 0) ? name : undefined),
    hasDockerEngine: async () => docker,
    aptInstall: (packages) => void installed.push(...packages),
  };
  return { machine, installed };
}

test.each([
  ['all is on PATH', { onPath: ['apt-get', ...NEEDED] }, []],
  ['Docker runs', { docker: true }, []],
  ['one is missing', {}, ['mariadb-server']],
])('root installs only what it must when %s', async (_, facts, expected) => {
  const { machine, installed } = fakeMachine({ isRoot: true, ...facts });
  await ensurePrograms(NEEDED, machine);
  expect(installed).toEqual(expected);
});

test.each([
  ['an ordinary user', {}],
  ['root when apt fails', { isRoot: true, aptWorks: false }],
])('%s is given the line to run', async (_, facts) => {
  await expect(ensurePrograms(NEEDED, fakeMachine(facts).machine)).rejects.toThrow(
    /sudo apt-get install -y mariadb-server\n/,
  );
});
