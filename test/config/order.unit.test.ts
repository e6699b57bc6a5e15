import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';

const ORDER = ['validation', 'options', 'reading', 'resolving', 'env'];

test.each(ORDER)('config/%s imports only from the steps before it', (step) => {
  const folder = join('src/config', step);
  const sources = readdirSync(folder).map((file) => readFileSync(join(folder, file), 'utf8'));
  const imported = sources.flatMap((source) => [...source.matchAll(/from '\.\.\/(\w+)\//g)].map(([, name]) => name));
  expect(imported.filter((name) => !ORDER.slice(0, ORDER.indexOf(step)).includes(name))).toEqual([]);
});
