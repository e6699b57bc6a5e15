import { chmod, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { type Hop, startHop } from './hop.js';
import { findProgram } from './host/find-programs.js';
import { makeFolder, removeFolder } from './host/folders.js';
import { LOOPBACK, reservePort } from './host/ports.js';
import { type Daemon, untilAnswering } from './host/program.js';

export interface RedisServer {
  /** Through the hop, as is `port`. */
  readonly url: string;
  readonly port: number;
  readonly directPort: number;
  readonly hop: Hop;
  kill(): Promise<void>;
  /** Starts a killed server again, empty. */
  start(): Promise<void>;
  stop(): Promise<void>;
}

/** Runs one command on a new direct connection. */
export async function askRedis<T = unknown>(
  port: number,
  command: string,
  ...args: (string | number | Buffer)[]
): Promise<T> {
  // Loaded late: most test files start no Redis.
  const { Redis } = await import('ioredis');
  const client = new Redis({ host: LOOPBACK, port, lazyConnect: true, retryStrategy: () => null });
  // `connect` rejects too.
  client.on('error', () => {});
  await client.connect();
  try {
    return (await client.call(command, ...args)) as T;
  } finally {
    client.disconnect();
  }
}

/** `configuration` is the lines of a redis.conf; `flags` follow it on the command line. */
export async function startRedis(configuration: string[] = [], flags: string[] = []): Promise<RedisServer> {
  const program = await findProgram('redis-server');
  const folder = await makeFolder('redis');
  const { port: directPort, release } = await reservePort();
  const file = join(folder, 'redis.conf');
  await writeFile(file, [`bind ${LOOPBACK}`, `port ${directPort}`, 'save ""', ...configuration].join('\n'));
  // A Sentinel rewrites its file, and may run as another user.
  await chmod(file, 0o666);
  const args = [file, ...flags];
  const launch = async (): Promise<Daemon> =>
    untilAnswering(await program.start(args, folder), 'Redis', () => askRedis(directPort, 'PING'));

  let daemon: Daemon | undefined = await launch();
  const hop = await startHop(directPort);
  const kill = async (): Promise<void> => {
    await daemon?.kill();
    daemon = undefined;
  };
  return {
    url: `redis://${LOOPBACK}:${hop.port}`,
    port: hop.port,
    directPort,
    hop,
    kill,
    async start() {
      daemon ??= await launch();
    },
    async stop() {
      await hop.close();
      await kill();
      release();
      await removeFolder(folder);
    },
  };
}
