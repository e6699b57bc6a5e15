import { readFile, writeFile } from 'node:fs/promises';
import { availableParallelism, cpus, platform } from 'node:os';
import { join } from 'node:path';

import type { Engine } from '../servers/index.js';

export const ENGINE_TITLES: Record<Engine, string> = { postgres: 'PostgreSQL', mysql: 'MariaDB' };

export const DOCS_FOLDER = join(__dirname, '..', '..', 'docs');

export function table(head: string[], rows: (string | number)[][]): string {
  const cell = (value: string | number) => (typeof value === 'number' ? value.toLocaleString('en-US') : value);
  return [head, head.map(() => '---'), ...rows].map((row) => `| ${row.map(cell).join(' | ')} |`).join('\n');
}

/** The command and the machine. */
export function describeRun(script: string): string {
  const flags = process.argv.slice(2);
  const command = ['npm run', script, ...(flags.length > 0 ? ['--', ...flags] : [])].join(' ');
  const machine = `${availableParallelism()} cores (${cpus()[0]?.model.trim()}), ${platform()}`;
  return `From \`${command}\` on ${machine}, Node ${process.versions.node}.`;
}

/** Replaces what lies between `<!-- name:start -->` and `<!-- name:end -->`. */
export function fillBlocks(page: string, blocks: Record<string, string>): string {
  return Object.entries(blocks).reduce((text, [name, content]) => {
    const [opening, closing] = [`<!-- ${name}:start -->`, `<!-- ${name}:end -->`];
    const from = text.indexOf(opening);
    const to = text.indexOf(closing, from);
    if (from < 0 || to < 0) throw new Error(`The page has no block between ${opening} and ${closing}`);
    return `${text.slice(0, from)}${opening}\n${content}\n${text.slice(to)}`;
  }, page);
}

export async function writeBlocks(pageName: string, blocks: Record<string, string>): Promise<void> {
  const file = join(DOCS_FOLDER, pageName);
  await writeFile(file, fillBlocks(await readFile(file, 'utf8'), blocks));
}
