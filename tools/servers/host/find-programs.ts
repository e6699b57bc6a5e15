import { spawnSync } from 'node:child_process';
import { accessSync, constants, existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { ContainerProgram, hasDockerEngine } from './container-program.js';
import { isRoot } from './folders.js';
import { LocalProgram, SEARCH_PATH } from './local-program.js';
import type { Program } from './program.js';

const SOURCES = {
  mariadbd: { apt: 'mariadb-server', brew: 'mariadb', image: 'mariadb:10.11' },
  'mariadb-install-db': { apt: 'mariadb-server', brew: 'mariadb', image: 'mariadb:10.11' },
  'redis-server': { apt: 'redis-server', brew: 'redis', image: 'redis:7' },
  pgbouncer: { apt: 'pgbouncer', brew: 'pgbouncer', image: 'edoburu/pgbouncer:latest' },
  haproxy: { apt: 'haproxy', brew: 'haproxy', image: 'haproxy:2.8' },
  // The MariaDB image has it too, which saves a download.
  openssl: { apt: 'openssl', brew: 'openssl', image: 'mariadb:10.11' },
} as const;

const LIBRARY_PACKAGES = {
  'libgalera_smm.so': 'galera-4',
  'libaio.so.1': 'libaio1',
  'libnuma.so.1': 'libnuma1',
} as const;
const LIBRARY_FOLDERS = ['galera', 'x86_64-linux-gnu', 'aarch64-linux-gnu', '../lib64/galera-4', '../lib64', '.'];

const APT_TIMEOUT_MS = 600_000;

export type ProgramName = keyof typeof SOURCES;

/** What the search needs from the machine. */
export interface Machine {
  isRoot: boolean;
  platform: NodeJS.Platform;
  which(executable: string): string | undefined;
  hasDockerEngine(): Promise<boolean>;
  aptInstall(packages: string[]): void;
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

function aptGet(args: string[]): void {
  spawnSync('apt-get', args, {
    stdio: ['ignore', 'inherit', 'inherit'],
    env: { ...process.env, PATH: SEARCH_PATH, DEBIAN_FRONTEND: 'noninteractive' },
    timeout: APT_TIMEOUT_MS,
  });
}

const thisMachine: Machine = {
  isRoot,
  platform: process.platform,
  which: (executable) =>
    SEARCH_PATH.split(':')
      .map((folder) => resolve(folder, executable))
      .find(isExecutable),
  hasDockerEngine,
  aptInstall(packages) {
    console.error(`Installing servers for the tests: ${packages.join(' ')}`);
    aptGet(['update', '-qq']);
    aptGet(['install', '-y', '-qq', '--no-install-recommends', ...packages]);
  },
};

function packagesOf(names: readonly ProgramName[], manager: 'apt' | 'brew'): string[] {
  return [...new Set(names.map((name) => SOURCES[name][manager]))];
}

/** Makes sure that each program can be run: from PATH, else in Docker, else by installing it. Otherwise throws. */
export async function ensurePrograms(names: readonly ProgramName[], machine: Machine = thisMachine): Promise<void> {
  const missing = (): ProgramName[] => names.filter((name) => !machine.which(name));
  if (missing().length === 0 || (await machine.hasDockerEngine())) return;
  if (machine.isRoot && machine.which('apt-get')) machine.aptInstall(packagesOf(missing(), 'apt'));
  if (missing().length === 0) return;
  const command =
    machine.platform === 'darwin'
      ? `brew install ${packagesOf(missing(), 'brew').join(' ')}`
      : `sudo apt-get update && sudo apt-get install -y ${packagesOf(missing(), 'apt').join(' ')}`;
  throw new Error(
    `The tests need ${missing().join(', ')}, not found on PATH. Start a Docker engine, or run:\n\n  ${command}\n`,
  );
}

export async function findProgram(name: ProgramName): Promise<Program> {
  await ensurePrograms([name]);
  const path = thisMachine.which(name);
  return path ? new LocalProgram(path) : new ContainerProgram(SOURCES[name].image, name);
}

/** Gives the path of a shared library. Root installs a missing one; anyone else is told how to. */
export async function findLibrary(name: keyof typeof LIBRARY_PACKAGES): Promise<string> {
  const find = (): string | undefined =>
    LIBRARY_FOLDERS.map((folder) => resolve('/usr/lib', folder, name)).find(existsSync);
  if (!find() && isRoot && thisMachine.which('apt-get')) thisMachine.aptInstall([LIBRARY_PACKAGES[name]]);
  const path = find();
  if (path) return path;
  throw new Error(`The tests need ${name}. On Debian, run:\n\n  sudo apt-get install -y ${LIBRARY_PACKAGES[name]}\n`);
}
