import { ensurePrograms, PROGRAM_NAMES } from '../../tools/servers/host/find-programs.js';
import { shareFolderWithChildren } from '../../tools/servers/host/folders.js';

/** Templates are built in the shared folder on first use, so a run of pure tests does not wait for them. */
export async function setup(): Promise<void> {
  await ensurePrograms(PROGRAM_NAMES);
  shareFolderWithChildren();
}
