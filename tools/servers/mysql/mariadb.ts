import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { mySqlAccountsSql } from '../accounts.js';
import { buildCached } from '../host/cache.js';
import { findProgram } from '../host/find-programs.js';
import { giveToServerUser } from '../host/folders.js';
import { BINARY_LOG_OPTIONS, INNODB_OPTIONS, type MySqlFlavor } from './flavor.js';

export const STORAGE_OPTIONS: readonly string[] = [
  ...INNODB_OPTIONS,
  '--aria-pagecache-buffer-size=4M',
  '--debug-no-sync',
];

// The install script runs without grant tables; FLUSH PRIVILEGES loads them.
const SETUP_SQL = `FLUSH PRIVILEGES;${mySqlAccountsSql('BINLOG MONITOR, SLAVE MONITOR')}`;
const INSTALL_OPTIONS: readonly string[] = ['--skip-test-db', '--skip-name-resolve', ...STORAGE_OPTIONS];

async function build(folder: string): Promise<void> {
  const setupFile = join(folder, 'setup.sql');
  await writeFile(setupFile, SETUP_SQL);
  await giveToServerUser(setupFile);
  const install = await findProgram('mariadb-install-db');
  const paths = [`--datadir=${join(folder, 'data')}`, `--extra-file=${setupFile}`];
  await install.run(['--no-defaults', ...paths, ...INSTALL_OPTIONS], folder);
}

export const MARIADB: MySqlFlavor = {
  hasGtids: true,
  startingPoint: 'MASTER_USE_GTID = slave_pos',
  async template() {
    const inputs = [(await findProgram('mariadbd')).build, INSTALL_OPTIONS, SETUP_SQL];
    return join(await buildCached('mariadb-template', inputs, build), 'data');
  },
  async command() {
    return { program: await findProgram('mariadbd'), options: [...STORAGE_OPTIONS, ...BINARY_LOG_OPTIONS] };
  },
  async position(admin) {
    const [row] = await admin('SELECT @@gtid_binlog_pos AS position');
    return String(row?.position);
  },
  async hasReplayed(admin, position) {
    const [row] = await admin('SELECT MASTER_GTID_WAIT(?, 0.001) AS outcome', [position]);
    return row?.outcome === 0;
  },
};
