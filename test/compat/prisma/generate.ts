import { execFile } from 'node:child_process';
import { mkdir, mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';

const ROOT = join(import.meta.dirname, '../../..');

/** Generates the client into a fresh folder, from which `@prisma/client` can be resolved. */
export async function generatePrismaClient() {
  const cache = join(ROOT, 'node_modules/.cache');
  await mkdir(cache, { recursive: true });
  const folder = await mkdtemp(join(cache, 'prisma-'));
  const schema = join(folder, 'schema.prisma');
  await writeFile(schema, await readFile(join(import.meta.dirname, 'schema.prisma')));
  // `generate` has no use for the migration engine, but downloads it unless it is told of one.
  const unusedEngine = join(folder, 'no-schema-engine');
  await writeFile(unusedEngine, '', { mode: 0o755 });
  const env = { ...process.env, CHECKPOINT_DISABLE: '1', PRISMA_SCHEMA_ENGINE_BINARY: unusedEngine };
  const cli = join(ROOT, 'node_modules/prisma/build/index.js');
  await promisify(execFile)(process.execPath, [cli, 'generate', '--no-hints', '--schema', schema], {
    cwd: folder,
    env,
  });
  return { entry: join(folder, 'generated/index.js'), remove: () => rm(folder, { recursive: true, force: true }) };
}
