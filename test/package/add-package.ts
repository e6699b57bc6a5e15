import { existsSync } from 'node:fs';
import { cp, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import manifest from '../../package.json';
import { builtPackage } from './built.js';
import { ROOT } from './run.js';

/** Copies packages of the checkout, and what they depend on, into a node_modules folder. */
async function copyPackages(names: string[], modules: string, copied = new Set<string>()) {
  for (const name of names) {
    const source = join(ROOT, 'node_modules', name);
    if (copied.has(name) || !existsSync(source) || existsSync(join(modules, name))) continue;
    copied.add(name);
    await cp(source, join(modules, name), { recursive: true, dereference: true });
    const { dependencies, optionalDependencies } = JSON.parse(await readFile(join(source, 'package.json'), 'utf8'));
    await copyPackages(Object.keys({ ...dependencies, ...optionalDependencies }), modules, copied);
  }
}

/** Puts into a project what `npm install replicated-db <peers>` would, as real files, and no other peer. */
export async function addPackage(project: string, ...peers: string[]) {
  const modules = join(project, 'node_modules');
  const built = await builtPackage();
  for (const name of ['dist', 'package.json'])
    await cp(join(built, name), join(modules, manifest.name, name), { recursive: true });
  const own = Object.keys(manifest.dependencies);
  // The project may have another version at the top, as Express has of `cookie`.
  const taken = own.filter((name) => existsSync(join(modules, name)));
  await copyPackages(taken, join(modules, manifest.name, 'node_modules'));
  await copyPackages([...own, ...peers], modules);
}

/** Changes the copy of a recipe so that a paused replica stays in rotation, however slow the test is. */
export async function allowLag(recipe: string) {
  const patient = '({ ...configFromEnv(), pools: { read: { maxLagMs: 600_000 } }, health: { timeoutMs: 20_000 } })';
  await writeFile(recipe, (await readFile(recipe, 'utf8')).replace('(configFromEnv())', patient));
}
