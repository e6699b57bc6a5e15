import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { chmod, copyFile, cp, lstat, mkdir, mkdtemp, readFile, rename } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { promisify } from 'node:util';
import { copyFolder, isRoot, processFolder, removeFolder } from './folders.js';

const MANIFESTS = ['package.json', 'package-lock.json'];
const INSTALL_TIMEOUT_MS = 600_000;
const run = promisify(execFile);

/** Outlives the run. It is outside the checkout, which the server user may be unable to read. */
async function cacheFolder(): Promise<string> {
  const uid = process.getuid?.();
  const folder = join(isRoot ? '/tmp' : tmpdir(), `replicated-db.cache-${uid}`);
  await mkdir(folder, { recursive: true, mode: 0o755 });
  if ((await lstat(folder)).uid !== uid) throw new Error(`${folder} belongs to another user: remove it`);
  return folder;
}

/**
 * Installs what the package.json and lock file in `fixture` name, without running install scripts, and gives the
 * folder that holds the node_modules. It is kept for later runs until either file changes, so do not write to it.
 */
export async function installPackages(fixture: string): Promise<string> {
  const hash = createHash('sha256').update(`${process.platform} ${process.arch} ${process.versions.modules}`);
  for (const file of MANIFESTS) hash.update(await readFile(join(fixture, file)));
  const target = join(await cacheFolder(), `${basename(fixture)}-${hash.digest('hex').slice(0, 16)}`);
  if (existsSync(target)) return target;
  const draft = await mkdtemp(`${target}.draft-`);
  try {
    await chmod(draft, 0o755);
    for (const file of MANIFESTS) await copyFile(join(fixture, file), join(draft, file));
    const flags = ['--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund'];
    await run('npm', ['ci', ...flags], { cwd: draft, timeout: INSTALL_TIMEOUT_MS });
    await rename(draft, target);
  } catch (error) {
    await removeFolder(draft);
    // Another process may have finished first.
    if (!existsSync(target)) throw error;
  }
  return target;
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
