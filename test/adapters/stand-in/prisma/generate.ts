import { execFile } from 'node:child_process';
import { copyFile, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';

const run = promisify(execFile);

/**
 * Installs Prisma into a fresh folder and generates the client there. It is no dev dependency, because it is large and
 * its install script downloads a migration engine that `generate` has no use for.
 */
export async function generatePrismaClient() {
  const cwd = await mkdtemp(join(tmpdir(), 'replicated-db-prisma-'));
  const remove = () => rm(cwd, { recursive: true, force: true });
  try {
    for (const file of ['package.json', 'package-lock.json', 'schema.prisma']) {
      await copyFile(join(import.meta.dirname, file), join(cwd, file));
    }
    await run('npm', ['ci', '--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund'], { cwd });
    // The command downloads that engine too, unless it is told of one.
    const unusedEngine = join(cwd, 'no-schema-engine');
    await writeFile(unusedEngine, '', { mode: 0o755 });
    const env = { ...process.env, CHECKPOINT_DISABLE: '1', PRISMA_SCHEMA_ENGINE_BINARY: unusedEngine };
    await run(process.execPath, ['node_modules/prisma/build/index.js', 'generate', '--no-hints'], { cwd, env });
  } catch (error) {
    await remove();
    throw error;
  }
  return { entry: join(cwd, 'generated/index.js'), remove };
}
