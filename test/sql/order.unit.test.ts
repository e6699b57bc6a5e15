import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { expect, test } from 'vitest';

/** Each step imports only from those before it. `.` holds the entry points: classify and plan-shape. */
const STEPS = ['statement.ts', 'lexing', 'builtins', 'parsing', 'commands', 'template', '.'];

const stepOf = (file) => STEPS.indexOf(file === 'statement.ts' ? file : dirname(file));

test('the steps of src/sql import one way', () => {
  const files = readdirSync('src/sql', { recursive: true, encoding: 'utf8' }).filter((file) => file.endsWith('.ts'));
  const imports = files.flatMap((from) =>
    [...readFileSync(join('src/sql', from), 'utf8').matchAll(/from '(\.[^']*)\.js'/g)]
      .map(([, path]) => ({ from, to: join(dirname(from), `${path}.ts`) }))
      .filter(({ to }) => !to.startsWith(`..${sep}`)),
  );
  expect(imports.length).toBeGreaterThan(50);
  expect(imports.filter(({ from, to }) => stepOf(to) < 0 || stepOf(to) > stepOf(from))).toEqual([]);
});
