import { execFile } from 'node:child_process';
import { writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { copyWithPackages, ENGINES } from '../../../tools/servers/index.js';

const run = promisify(execFile);

/**
 * Installs Prisma and generates a client for each engine. It is no dev dependency, because it is large and its install
 * script downloads a migration engine that `generate` has no use for.
 */
export async function generatePrismaClients() {
  const cwd = await copyWithPackages(import.meta.dirname);
  // The command downloads that engine too, unless it is told of one.
  const unusedEngine = join(cwd, 'no-schema-engine');
  await writeFile(unusedEngine, '', { mode: 0o755 });
  const env = { ...process.env, CHECKPOINT_DISABLE: '1', PRISMA_SCHEMA_ENGINE_BINARY: unusedEngine };
  const generate = ['node_modules/prisma/build/index.js', 'generate', '--no-hints', '--schema'];
  for (const engine of ENGINES) await run(process.execPath, [...generate, `${engine}.prisma`], { cwd, env });
  return { cwd, require: createRequire(join(cwd, 'package.json')) };
}
