import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../package/run.js';

const FENCE = /^( *)```(\w*).*\n([\s\S]*?)^\1```$/gm;

/** From the root of the project. */
export const PAGES = ['.', 'docs', 'examples'].flatMap((folder) =>
  readdirSync(join(ROOT, folder))
    .filter((name) => name.endsWith('.md'))
    .map((name) => join(folder, name)),
);

export function read(path: string) {
  return readFileSync(join(ROOT, path), 'utf8');
}

/** `line` is that of the opening fence. */
export function typeScriptBlocks(page: string) {
  const text = read(page);
  return [...text.matchAll(FENCE)]
    .filter(([, , language]) => language === 'ts' || language === 'typescript')
    .map((match) => ({ code: match[3], line: text.slice(0, match.index).split('\n').length }));
}

export function prose(page: string) {
  return read(page).replace(FENCE, '');
}
