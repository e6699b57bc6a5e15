import { ReplicatedDatabaseError } from './errors.js';

/**
 * What to throw when the `require` of an optional peer dependency has failed. That `require` must be literal and stand
 * directly inside a `try`: only then does a bundler follow it when the package is there, and pass over it when not.
 */
export function peerError(name: string, purpose: string, error: unknown): unknown {
  if ((error as NodeJS.ErrnoException).code !== 'MODULE_NOT_FOUND') return error;
  const message = `${purpose} needs the package "${name}", which could not be loaded. Run: npm install ${name}`;
  return new ReplicatedDatabaseError('INVALID_CONFIG', message, error);
}
