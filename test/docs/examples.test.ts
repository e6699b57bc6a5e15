import { cp, mkdir, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { makeFolder } from '../../tools/servers/host/folders.js';
import { ROOT, run, tool } from '../package/run.js';
import { PAGES, read, typeScriptBlocks } from './pages.js';

const SLOW_MS = 180_000;

/** Their frameworks are no dev dependencies. The tests beside these files compile and run them. */
const RECIPES = {
  'test/deployments/nest/project/database.module.ts': 'docs/http.md',
  'test/deployments/next/project/lib/db.js': 'docs/next.md',
};

const TSCONFIG = {
  extends: join(ROOT, 'tsconfig.json'),
  compilerOptions: {
    // Top-level await, as in the blocks, beside CommonJS sources.
    module: 'preserve',
    moduleDetection: 'force',
    rootDir: '/',
    noEmit: true,
    declaration: false,
    noUnusedLocals: false,
    noUnusedParameters: false,
    paths: {
      'replicated-db': [join(ROOT, 'src/index.ts')],
      'replicated-db/*': [join(ROOT, 'src/adapters/*/index.ts')],
    },
  },
  include: ['test/blocks', 'examples'],
};

test('every TypeScript block and example compiles', { timeout: SLOW_MS }, async () => {
  // Laid out like the checkout, so that a block can import as a test file does.
  const folder = await makeFolder('docs');
  const blocks = join(folder, 'test/blocks');
  await mkdir(blocks, { recursive: true });
  for (const path of ['node_modules', 'tools', 'test/support']) await symlink(join(ROOT, path), join(folder, path));
  await cp(join(ROOT, 'examples'), join(folder, 'examples'), { recursive: true });
  await writeFile(join(folder, 'tsconfig.json'), JSON.stringify(TSCONFIG));
  await writeFile(join(blocks, 'db.d.ts'), "declare const db: import('replicated-db').ReplicatedDatabase;");
  const recipes = Object.keys(RECIPES).map(read);
  const all = PAGES.flatMap((page) => typeScriptBlocks(page).map((block) => ({ page, ...block }))).filter(
    ({ code }) => !recipes.includes(code),
  );
  expect(all.length).toBeGreaterThan(5);
  for (const { page, line, code } of all) {
    // Padded, so that an error's line is the page's.
    await writeFile(join(blocks, `${page.replaceAll('/', '-')}-${line}.ts`), '\n'.repeat(line) + code);
  }
  await writeFile(join(blocks, 'control.ts'), 'db.query(1);');
  const { stdout } = await run(tool('tsc'), [], { cwd: folder, timeoutMs: SLOW_MS });
  // The test harness, which one page imports, is not held to the compiler.
  const errors = stdout.split(/\n(?! )/).filter((error) => error && !/^(tools|test\/support)\//.test(error));
  expect(errors).toEqual([expect.stringMatching(/^test\/blocks\/control.ts.*TS2345/)]);
});

test.each(Object.entries(RECIPES))('%s is the recipe of %s', (file, page) => {
  expect(read(page)).toContain(read(file));
});

test('the tracing recipe is the file that the tests run', () => {
  expect(typeScriptBlocks('docs/operations.md').map(({ code }) => code)).toContain(read('examples/tracing.ts'));
});

test.each([
  ['src/cluster/events/events.ts', /^ {2}'?([a-z:]+)'?: \[/gm, 'operations'],
  ['src/base/errors.ts', /\| '([A-Z_]+)'/g, 'operations'],
  ['src/cli/doctor/finding.ts', /^ {2}\| '([a-z-]+)'/gm, 'cli'],
  ['src/adapters/prometheus/event-metrics.ts', /\('(\w+_(?:total|seconds))'/g, 'operations'],
  ['src/adapters/prometheus/node-metrics.ts', /'((?:node|pool)_\w+)'/g, 'operations'],
])('the manual lists every name in %s', (file, pattern, page) => {
  const names = [...read(file).matchAll(pattern)].map(([, name]) => name);
  expect(names.length).toBeGreaterThan(5);
  expect(names.filter((name) => !read(`docs/${page}.md`).includes(`\`${name}\``))).toEqual([]);
});
