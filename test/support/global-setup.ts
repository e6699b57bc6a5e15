import { ensurePrograms } from '../../tools/servers/host/find-programs.js';
import { shareFolderWithChildren } from '../../tools/servers/host/folders.js';

/** Templates are built on first use, so a run waits only for the engines that it needs. */
export async function setup(): Promise<void> {
  await ensurePrograms(['mariadbd', 'mariadb-install-db', 'redis-server', 'pgbouncer', 'openssl']);
  shareFolderWithChildren();
}
