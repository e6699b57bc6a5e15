import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ADMIN, APP, DATABASE } from '../accounts.js';
import { buildCached } from '../host/cache.js';
import { findProgram } from '../host/find-programs.js';
import { giveToServerUser } from '../host/folders.js';

/** Small and without fsync. Commits still reach the kernel, so they survive a killed process. */
export const STORAGE_OPTIONS: readonly string[] = [
  '--innodb-buffer-pool-size=32M',
  '--innodb-log-file-size=16M',
  '--innodb-log-buffer-size=4M',
  '--innodb-flush-log-at-trx-commit=2',
  '--innodb-flush-method=nosync',
  '--innodb-use-native-aio=0',
  '--innodb-doublewrite=0',
  '--key-buffer-size=1M',
  '--aria-pagecache-buffer-size=4M',
  '--debug-no-sync',
];

// The install script runs without grant tables; FLUSH PRIVILEGES loads them.
const SETUP_SQL = `
FLUSH PRIVILEGES;
CREATE DATABASE ${DATABASE} CHARACTER SET utf8mb4;
CREATE USER ${ADMIN.user} IDENTIFIED BY '${ADMIN.password}';
GRANT ALL ON *.* TO ${ADMIN.user} WITH GRANT OPTION;
CREATE USER ${APP.user} IDENTIFIED BY '${APP.password}';
GRANT ALL ON ${DATABASE}.* TO ${APP.user};
GRANT ALL ON \`${DATABASE}\\_%\`.* TO ${APP.user};
GRANT BINLOG MONITOR, SLAVE MONITOR ON *.* TO ${APP.user};
`;

async function build(folder: string): Promise<void> {
  const setupFile = join(folder, 'setup.sql');
  await writeFile(setupFile, SETUP_SQL);
  await giveToServerUser(setupFile);
  const install = await findProgram('mariadb-install-db');
  const options = ['--skip-test-db', '--skip-name-resolve', `--extra-file=${setupFile}`, ...STORAGE_OPTIONS];
  await install.run(['--no-defaults', `--datadir=${join(folder, 'data')}`, ...options], folder);
}

/** A stopped data directory with the logins and the empty database. */
export async function mariadbTemplate(): Promise<string> {
  const inputs = [(await findProgram('mariadbd')).build, await readFile(__filename, 'utf8'), SETUP_SQL];
  return join(await buildCached('mariadb-template', inputs, build), 'data');
}
