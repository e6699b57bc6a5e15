import { execFile } from 'node:child_process';
import { cp, mkdtemp, readFile, writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { promisify } from 'node:util';
import { buildCached } from './cache.js';
import { copyFolder, processFolder, removeFolder } from './folders.js';

const INSTALL_TIMEOUT_MS = 600_000;
const run = promisify(execFile);

/**
 * Installs what the package.json and lock file in `fixture` name, without running install scripts, and gives the
 * folder that holds the node_modules. It is kept for later runs until either file changes, so do not write to it.
 */
export async function installPackages(fixture: string): Promise<string> {
  const manifest = await readFile(join(fixture, 'package.json'), 'utf8');
  const lock = await readFile(join(fixture, 'package-lock.json'), 'utf8');
  return buildCached(basename(fixture), [manifest, lock], async (cwd) => {
    await writeFile(join(cwd, 'package.json'), manifest);
    await writeFile(join(cwd, 'package-lock.json'), lock);
    const flags = ['--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund'];
    await run('npm', ['ci', ...flags], { cwd, timeout: INSTALL_TIMEOUT_MS });
  });
}

/**
 * Gives a copy of `fixture` with its packages installed, to build and run in. It goes when the process does.
 * Files in its node_modules are hard links into the cache: add or replace them, but do not edit them in place.
 */
export async function copyWithPackages(fixture: string): Promise<string> {
  const modules = join(await installPackages(fixture), 'node_modules');
  const folder = await mkdtemp(join(processFolder(), `${basename(fixture)}-`));
  const copy = join(folder, 'node_modules');
  await cp(fixture, folder, { recursive: true, filter: (path) => path !== join(fixture, 'node_modules') });
  await run('cp', ['-RPpl', modules, copy]).catch(async () => {
    await removeFolder(copy);
    await copyFolder(modules, copy);
  });
  return folder;
}
