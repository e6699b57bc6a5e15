import { ensurePrograms, findLibrary } from '../../tools/servers/host/find-programs.js';
import { setup as setUpServers } from './global-setup.js';

/** System packages are installed here, since two workers cannot run apt-get at once. */
export async function setup(): Promise<void> {
  await setUpServers();
  await ensurePrograms(['haproxy']);
  if (process.platform !== 'linux') return;
  for (const name of ['libgalera_smm.so', 'libaio.so.1', 'libnuma.so.1'] as const) await findLibrary(name);
}
