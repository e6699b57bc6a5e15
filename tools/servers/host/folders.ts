import { execFile, execFileSync } from 'node:child_process';
import { chmodSync, existsSync, mkdtempSync, rmSync } from 'node:fs';
import { mkdtemp, rename, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { removeWithThisProcess } from './janitor.js';

const SHARED_FOLDER_VARIABLE = 'REPLICATED_DB_SERVERS_FOLDER';
const run = promisify(execFile);

export const isRoot: boolean = process.getuid?.() === 0;

function idOfNobody(flag: '-u' | '-g'): number {
  return Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8' }));
}

/** Who runs the servers, if not the current user: PostgreSQL and PgBouncer refuse to run as root. */
export const serverUser: { uid: number; gid: number } | undefined = isRoot
  ? { uid: idOfNobody('-u'), gid: idOfNobody('-g') }
  : undefined;

let ownFolder: string | undefined;

/** Holds every file of this process's servers, and goes when the process does. */
export function processFolder(): string {
  if (ownFolder) return ownFolder;
  // Root's own TMPDIR may be closed to the server user.
  const folder = mkdtempSync(join(isRoot ? '/tmp' : tmpdir(), 'replicated-db-'));
  removeWithThisProcess(folder);
  process.once('exit', () => {
    try {
      rmSync(folder, { recursive: true, force: true });
    } catch {
      // A server is still writing there; the janitor ends it and tries again.
    }
  });
  if (isRoot) chmodSync(folder, 0o711);
  ownFolder = folder;
  return folder;
}

/** Holds what is built once for a run. */
export function sharedFolder(): string {
  return process.env[SHARED_FOLDER_VARIABLE] ?? processFolder();
}

/** Lets processes started from now on share templates with this one and with each other. */
export function shareFolderWithChildren(): void {
  process.env[SHARED_FOLDER_VARIABLE] = sharedFolder();
}

export async function giveToServerUser(path: string): Promise<void> {
  if (serverUser) await run('chown', ['-hR', `${serverUser.uid}:${serverUser.gid}`, path]);
}

export async function makeFolder(name: string, parent: string = processFolder()): Promise<string> {
  const folder = await mkdtemp(join(parent, `${name}-`));
  await giveToServerUser(folder);
  return folder;
}

export function removeFolder(folder: string): Promise<void> {
  return rm(folder, { recursive: true, force: true, maxRetries: 5 });
}

/** Copies with owners and modes. `cp` takes a fraction of the time of `fs.cp` over a data directory. */
export async function copyFolder(from: string, to: string): Promise<void> {
  await run('cp', ['-Rp', from, to]);
}

const builds = new Map<string, Promise<string>>();

async function build(name: string, fill: (folder: string) => Promise<void>, parent: string): Promise<string> {
  const target = join(parent, name);
  if (existsSync(target)) return target;
  const draft = await makeFolder(`${name}.draft`, parent);
  try {
    await fill(draft);
    await rename(draft, target);
  } catch (error) {
    await removeFolder(draft);
    if (!existsSync(target)) throw error;
  }
  return target;
}

/** Gives a shared folder, filled on first use. If two processes race, the first to finish wins, so no lock can go stale. */
export function buildOnce(
  name: string,
  fill: (folder: string) => Promise<void>,
  parent: string = sharedFolder(),
): Promise<string> {
  const built = builds.get(name) ?? build(name, fill, parent);
  builds.set(name, built);
  return built;
}
