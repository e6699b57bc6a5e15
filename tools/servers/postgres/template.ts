import { appendFile, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ADMIN, APP, DATABASE } from '../accounts.js';
import { buildCached } from '../host/cache.js';
import { LOOPBACK } from '../host/ports.js';
import { postgresProgram } from './binaries.js';

// All WAL is kept so that a copy of the template can always catch up: the package has no pg_basebackup.
const SETTINGS = `
listen_addresses = '${LOOPBACK}'
max_connections = 300
shared_buffers = 32MB
dynamic_shared_memory_type = mmap
io_method = sync
fsync = off
wal_init_zero = off
wal_keep_size = 64GB
wal_retrieve_retry_interval = 100ms
timezone = 'UTC'
`;

const SETUP_SQL = `
SET scram_iterations = 1
CREATE ROLE ${APP.user} LOGIN CREATEDB PASSWORD '${APP.password}' IN ROLE pg_monitor
CREATE DATABASE ${DATABASE} OWNER ${APP.user} STRATEGY file_copy
ALTER ROLE ${ADMIN.user} PASSWORD '${ADMIN.password}'
`;

async function build(folder: string): Promise<void> {
  const data = join(folder, 'data');
  const [initdb, postgres] = await Promise.all([postgresProgram('initdb'), postgresProgram('postgres')]);
  await initdb.run(['-D', data, '-U', ADMIN.user, '-E', 'UTF8', '--locale=C', '--auth=reject', '--no-sync'], folder);
  await appendFile(join(data, 'postgresql.conf'), SETTINGS);
  const rules = ['local all all', `host all all ${LOOPBACK}/32`, `host replication all ${LOOPBACK}/32`];
  await writeFile(join(data, 'pg_hba.conf'), rules.map((rule) => `${rule} scram-sha-256\n`).join(''));
  const setupFile = join(folder, 'setup.sql');
  await writeFile(setupFile, SETUP_SQL);
  await postgres.run(['--single', '-D', data, '-c', 'exit_on_error=on', 'postgres'], folder, setupFile);
}

/** A stopped data directory with the logins and the empty database. */
export async function postgresTemplate(): Promise<string> {
  const inputs = [(await postgresProgram('postgres')).build, await readFile(__filename, 'utf8'), SETUP_SQL];
  return join(await buildCached('postgres-template', inputs, build), 'data');
}
