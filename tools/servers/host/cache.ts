import { createHash } from 'node:crypto';
import { lstatSync, mkdirSync } from 'node:fs';
import { lstat, readdir } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buildOnce, isRoot, removeFolder } from './folders.js';

const DAY_MS = 86_400_000;
/** Cleaners of the temporary folder remove single files after a few days, so an entry serves for one day only. */
const TODAY = Math.floor(Date.now() / DAY_MS);

/** Outlives the run. It is outside the checkout, which the server user may be unable to read. */
export function cacheFolder(): string {
  const uid = process.getuid?.();
  const folder = join(isRoot ? '/tmp' : tmpdir(), `replicated-db.cache-${uid}`);
  mkdirSync(folder, { recursive: true, mode: 0o755 });
  if (lstatSync(folder).uid !== uid) throw new Error(`${folder} belongs to another user: remove it`);
  return folder;
}

async function removeOldEntries(folder: string): Promise<void> {
  for (const entry of await readdir(folder)) {
    const stats = await lstat(join(folder, entry)).catch(() => undefined);
    if (stats && stats.ctimeMs < Date.now() - 2 * DAY_MS) await removeFolder(join(folder, entry));
  }
}

/** Like `buildOnce`, but later runs get the same folder while `inputs`, which must name all that shapes it, stay the same. */
export function buildCached(name: string, inputs: unknown[], fill: (folder: string) => Promise<void>): Promise<string> {
  const hash = createHash('sha256').update(JSON.stringify([TODAY, process.platform, process.arch, inputs]));
  const parent = cacheFolder();
  const build = async (draft: string): Promise<void> => {
    await removeOldEntries(parent);
    await fill(draft);
  };
  return buildOnce(`${name}-${hash.digest('hex').slice(0, 16)}`, build, parent);
}
