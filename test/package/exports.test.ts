import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import manifest from '../../package.json';
import { VERSION } from '../../src/base/process-wide.js';
import pinned from './exports.json';
import { ROOT } from './run.js';

test('the entry points are those that are pinned', () => {
  const entries = Object.keys(pinned);
  expect(Object.keys(manifest.exports)).toEqual([...entries, './package.json']);
  expect(Object.keys(manifest.typesVersions['*']).map((name) => `./${name}`)).toEqual(entries.slice(1));
});

test.each(Object.entries(pinned))('%s exports what exports.json lists', async (entry, { values, types }) => {
  const file = join(ROOT, 'src', entry === '.' ? 'index.ts' : `adapters/${entry}/index.ts`);
  expect(Object.keys(await import(file)).sort()).toEqual(values);
  const lists = [...readFileSync(file, 'utf8').matchAll(/^export (?:type )?\{([^}]*)\}/gm)];
  const names = lists.flatMap(([, list]) => list.match(/\w+(?=\s*(,|$))/g) ?? []);
  expect(names.filter((name) => !values.includes(name)).sort()).toEqual(types);
});

test('copies of the package know one another by its version', () => {
  expect(VERSION).toBe(manifest.version);
});

test('the lock file names no registry host', () => {
  const { packages } = JSON.parse(readFileSync(join(ROOT, 'package-lock.json'), 'utf8'));
  expect(packages['node_modules/pino'].integrity).toMatch(/^sha/);
  expect(Object.keys(packages).filter((name) => packages[name].resolved)).toEqual([]);
});
