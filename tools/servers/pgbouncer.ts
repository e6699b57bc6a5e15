import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import { connect } from 'node:net';
import { join } from 'node:path';
import { Client } from 'pg';
import { ADMIN, APP } from './accounts.js';
import { findProgram } from './host/find-programs.js';
import { giveToServerUser, makeFolder, removeFolder } from './host/folders.js';
import { LOOPBACK, reservePort } from './host/ports.js';
import { untilAnswering } from './host/program.js';
import type { Row } from './instance.js';
import type { NodeAddress, Server } from './server.js';

export interface PgBouncerOptions {
  /** Server connections for each user and database. */
  poolSize?: number;
  /** Further or other lines of the [pgbouncer] section. */
  settings?: Record<string, string | number>;
  /** Where it connects to, if not straight to the server: `server.port` puts the server's hop behind it. */
  targetPort?: number;
}

export interface PgBouncer {
  readonly port: number;
  /** Under the name of the server behind it. */
  readonly node: NodeAddress;
  /** Runs a command of its console, such as `SHOW POOLS`. */
  admin<R = Row>(command: string): Promise<R[]>;
  /** Resolves once running transactions have ended. New statements queue until `resume`. */
  pause(): Promise<void>;
  resume(): Promise<void>;
  stop(): Promise<void>;
}

const FIRST_MINOR_WITH_PREPARED_STATEMENTS = 21;

async function knock(port: number): Promise<void> {
  const socket = connect(port, LOOPBACK);
  await once(socket, 'connect');
  socket.destroy();
}

async function askConsole<R>(port: number, command: string): Promise<R[]> {
  const client = new Client({ ...ADMIN, host: LOOPBACK, port, database: 'pgbouncer', ssl: false });
  // The pending call rejects with the same error.
  client.on('error', () => {});
  try {
    await client.connect();
    return (await client.query(command)).rows;
  } finally {
    await client.end();
  }
}

/** Puts PgBouncer in transaction mode before `server`. It takes the app user's login, and knows no prepared statements. */
export async function startPgBouncer(
  server: Server,
  { poolSize = 20, settings: more = {}, targetPort = server.directPort }: PgBouncerOptions = {},
): Promise<PgBouncer> {
  if (server.engine !== 'postgres') throw new Error(`PgBouncer needs a PostgreSQL server, not ${server.engine}`);
  const program = await findProgram('pgbouncer');
  const folder = await makeFolder('pgbouncer');
  const { port, release } = await reservePort();
  const minor = Number(/PgBouncer 1\.(\d+)/.exec(await program.run(['--version'], folder))?.[1]);
  const settings = `
[databases]
* = host=${LOOPBACK} port=${targetPort}
[pgbouncer]
listen_addr = ${LOOPBACK}
listen_port = ${port}
unix_socket_dir =
auth_type = scram-sha-256
auth_file = users.txt
pool_mode = transaction
default_pool_size = ${poolSize}
admin_users = ${ADMIN.user}
max_client_conn = 300
server_round_robin = 1
${minor < FIRST_MINOR_WITH_PREPARED_STATEMENTS ? '' : 'max_prepared_statements = 0'}
${Object.entries(more)
  .map(([name, value]) => `${name} = ${value}`)
  .join('\n')}
`;
  await writeFile(join(folder, 'pgbouncer.ini'), settings);
  await writeFile(
    join(folder, 'users.txt'),
    [APP, ADMIN].map(({ user, password }) => `"${user}" "${password}"\n`).join(''),
  );
  await giveToServerUser(folder);
  const daemon = await untilAnswering(await program.start(['pgbouncer.ini'], folder), 'PgBouncer', () => knock(port));
  return {
    port,
    node: { name: server.name, host: LOOPBACK, port },
    admin: (command) => askConsole(port, command),
    pause: async () => void (await askConsole(port, 'PAUSE')),
    resume: async () => void (await askConsole(port, 'RESUME')),
    async stop() {
      await daemon.stop();
      release();
      await removeFolder(folder);
    },
  };
}
