import { inspect } from 'node:util';
import { expect } from 'vitest';
import { InvalidConfigError } from '../../src/config/validation/problems.js';

/** The problems that `run` throws, by path. Tests put `hunter2` in their secrets, and no error may show it. */
export function problemsOf(run: () => unknown): Record<string, string> {
  try {
    run();
  } catch (error) {
    if (!(error instanceof InvalidConfigError)) throw error;
    expect(error.code).toBe('INVALID_CONFIG');
    expect(inspect(error, { depth: null })).not.toContain('hunter2');
    return Object.fromEntries(error.problems.map(({ path, message }) => [path, message]));
  }
  return {};
}
