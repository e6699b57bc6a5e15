import { copyFile, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { buildOnce } from '../../tools/servers/host/folders.js';
import { ROOT, succeed, tool } from './run.js';

/** A folder with the package compiled once for this run, apart from dist/. It sees the checkout's dependencies. */
export function builtPackage(): Promise<string> {
  return buildOnce('package', async (folder) => {
    await succeed(tool('tsc'), ['--noCheck', '--declaration', 'false', '--outDir', join(folder, 'dist')]);
    await copyFile(join(ROOT, 'package.json'), join(folder, 'package.json'));
    await symlink(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  });
}
