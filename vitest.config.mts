import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const src = fileURLToPath(new URL('src', import.meta.url));
const UNIT = 'test/**/*.unit.test.ts';
const DEPLOYMENTS = 'test/deployments/**/*.test.ts';
const INSTALLED = '**/node_modules/**';

/** The projects do not extend the root, as they would then keep its `maxWorkers` whatever the command line says. */
function project(name: string, test: object) {
  const alias = [
    { find: /^replicated-db$/, replacement: `${src}/index.ts` },
    { find: /^replicated-db\/([\w-]+)$/, replacement: `${src}/adapters/$1/index.ts` },
  ];
  return { resolve: { alias }, test: { name, testTimeout: 60_000, hookTimeout: 180_000, ...test } };
}

export default defineConfig({
  test: {
    maxWorkers: 3,
    projects: [
      // Loading the source once for each file took longer than these tests do.
      project('unit', { include: [UNIT], exclude: [INSTALLED], pool: 'threads', isolate: false }),
      project('servers', {
        include: ['test/**/*.test.ts'],
        exclude: [UNIT, DEPLOYMENTS, INSTALLED],
        globalSetup: ['test/support/global-setup.ts'],
      }),
      project('deployments', {
        include: [DEPLOYMENTS],
        exclude: [UNIT, INSTALLED],
        globalSetup: ['test/support/global-setup-deployments.ts'],
        testTimeout: 120_000,
        // A first run installs packages in its hooks.
        hookTimeout: 600_000,
      }),
    ],
  },
});
