import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const src = fileURLToPath(new URL('src', import.meta.url));
const UNIT = 'test/**/*.unit.test.ts';
const DEPLOYMENTS = 'test/deployments/**/*.test.ts';

export default defineConfig({
  resolve: {
    alias: [
      { find: /^replicated-db$/, replacement: `${src}/index.ts` },
      { find: /^replicated-db\/([\w-]+)$/, replacement: `${src}/adapters/$1/index.ts` },
    ],
  },
  test: {
    maxWorkers: 2,
    testTimeout: 60_000,
    hookTimeout: 180_000,
    projects: [
      { extends: true, test: { name: 'unit', include: [UNIT] } },
      {
        extends: true,
        test: {
          name: 'servers',
          include: ['test/**/*.test.ts'],
          exclude: [UNIT, DEPLOYMENTS, '**/node_modules/**'],
          globalSetup: ['test/support/global-setup.ts'],
        },
      },
      {
        extends: true,
        test: {
          name: 'deployments',
          include: [DEPLOYMENTS],
          exclude: [UNIT, '**/node_modules/**'],
          globalSetup: ['test/support/global-setup-deployments.ts'],
          testTimeout: 120_000,
          // A first run installs packages in its hooks.
          hookTimeout: 600_000,
        },
      },
    ],
  },
});
