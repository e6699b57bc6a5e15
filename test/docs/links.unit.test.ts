import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../package/run.js';
import { PAGES, prose } from './pages.js';

const LINK = /\]\(([^)\s]+)[^)]*\)|^\[[^\]]+\]: (\S+)/gm;

/** As GitHub makes them. */
function anchorsOf(page: string) {
  return [...prose(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );
}

function resolves(page: string, link: string) {
  const [path, anchor] = decodeURI(link).split('#');
  const target = path ? join(dirname(page), path) : page;
  return existsSync(join(ROOT, target)) && (!anchor || !target.endsWith('.md') || anchorsOf(target).includes(anchor));
}

test.each(PAGES)('the relative links of %s resolve', (page) => {
  const text = prose(page).replace(/`[^`\n]*`/g, '');
  const links = [...text.matchAll(LINK)].map(([, inline, reference]) => inline ?? reference);
  expect(links.filter((link) => !/^[a-z]+:/.test(link) && !resolves(page, link))).toEqual([]);
});
