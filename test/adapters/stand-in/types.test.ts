import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, it } from 'vitest';

it('gives each ORM types that it accepts with no cast', { timeout: 180_000 }, () => {
  const tsc = join(import.meta.dirname, '../../../node_modules/typescript/bin/tsc');
  const project = join(import.meta.dirname, 'types');
  const { status, stdout } = spawnSync(process.execPath, [tsc, '--project', project], { encoding: 'utf8' });
  expect({ status, stdout }).toEqual({ status: 0, stdout: '' });
});
