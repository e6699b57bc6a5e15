import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import { connect } from 'node:net';
import { join } from 'node:path';
import { APP } from './accounts.js';
import { findProgram } from './host/find-programs.js';
import { giveToServerUser, makeFolder, removeFolder } from './host/folders.js';
import { LOOPBACK, reservePort } from './host/ports.js';
import { untilAnswering } from './host/program.js';
import type { Server } from './server.js';

export interface PgBouncer {
  readonly port: number;
  stop(): Promise<void>;
}

const FIRST_MINOR_WITH_PREPARED_STATEMENTS = 21;

async function knock(port: number): Promise<void> {
  const socket = connect(port, LOOPBACK);
  await once(socket, 'connect');
  socket.destroy();
}

/** Puts PgBouncer in transaction mode before `server`. It takes the app user's login, and knows no prepared statements. */
export async function startPgBouncer(server: Server): Promise<PgBouncer> {
  if (server.engine !== 'postgres') throw new Error(`PgBouncer needs a PostgreSQL server, not ${server.engine}`);
  const program = await findProgram('pgbouncer');
  const folder = await makeFolder('pgbouncer');
  const { port, release } = await reservePort();
  const minor = Number(/PgBouncer 1\.(\d+)/.exec(await program.run(['--version'], folder))?.[1]);
  const settings = `
[databases]
* = host=${LOOPBACK} port=${server.directPort}
[pgbouncer]
listen_addr = ${LOOPBACK}
listen_port = ${port}
unix_socket_dir =
auth_type = scram-sha-256
auth_file = users.txt
pool_mode = transaction
max_client_conn = 300
server_round_robin = 1
${minor < FIRST_MINOR_WITH_PREPARED_STATEMENTS ? '' : 'max_prepared_statements = 0'}
`;
  await writeFile(join(folder, 'pgbouncer.ini'), settings);
  await writeFile(join(folder, 'users.txt'), `"${APP.user}" "${APP.password}"\n`);
  await giveToServerUser(folder);
  const daemon = await untilAnswering(await program.start(['pgbouncer.ini'], folder), 'PgBouncer', () => knock(port));
  return {
    port,
    async stop() {
      await daemon.stop();
      release();
      await removeFolder(folder);
    },
  };
}
