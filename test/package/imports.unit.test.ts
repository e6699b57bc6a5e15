import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from './run.js';

/** A folder imports only from rows above its own. */
const ROWS = [
  ['base'],
  ['sql'],
  ['engines'],
  ['routing'],
  ['config'],
  ['pool'],
  ['cluster'],
  ['session'],
  ['fleet'],
  ['execution'],
  ['database'],
  ['adapters', 'cli', 'index.ts'],
];

const SRC = join(ROOT, 'src');
const ENTRY_POINT = /^(index|cli.bin|adapters.[\w-]+.index)\.ts$/;
const RELATIVE_IMPORT = /\b(?:from|import|require)\s*\(?'(\.[^']*)\.js'/g;

const folderOf = (path: string) => path.split(sep)[0];
const rowOf = (path: string) => ROWS.findIndex((row) => row.includes(folderOf(path)));

const files = readdirSync(SRC, { recursive: true, encoding: 'utf8' }).filter((file) => file.endsWith('.ts'));
const imports = files.flatMap((from) =>
  [...readFileSync(join(SRC, from), 'utf8').matchAll(RELATIVE_IMPORT)].map(([, path]) => ({
    from,
    to: relative(SRC, join(SRC, dirname(from), `${path}.ts`)),
  })),
);

test('the rows list exactly the folders of src', () => {
  expect([...new Set(files.map(folderOf))].sort()).toEqual(ROWS.flat().sort());
});

test('imports, of types too, go only to rows above', () => {
  const allowed = ({ from, to }: (typeof imports)[number]) =>
    files.includes(to) && (folderOf(from) === folderOf(to) || rowOf(to) < rowOf(from));
  expect(imports.filter((each) => !allowed(each))).toEqual([]);
});

test('every file is imported, or is an entry point', () => {
  const imported = new Set(imports.map(({ to }) => to));
  expect(files.filter((file) => !imported.has(file) && !ENTRY_POINT.test(file))).toEqual([]);
});
