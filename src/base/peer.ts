import { ReplicatedDatabaseError } from './errors.js';

/** Loads an optional peer dependency. `load` holds a literal `require`, so that bundlers can follow it. */
export function loadPeer<T>(name: string, purpose: string, load: () => T): T {
  try {
    return load();
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'MODULE_NOT_FOUND') throw error;
    const message = `${purpose} needs the package "${name}", which could not be loaded. Run: npm install ${name}`;
    throw new ReplicatedDatabaseError('INVALID_CONFIG', message, error);
  }
}
