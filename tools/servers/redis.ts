import { Redis } from 'ioredis';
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

async function ping(port: number): Promise<void> {
  const client = new Redis({ host: LOOPBACK, port, lazyConnect: true, retryStrategy: () => null });
  // `connect` rejects too.
  client.on('error', () => {});
  await client.connect();
  await client.quit();
}

export async function startRedis(): Promise<RedisServer> {
  const program = await findProgram('redis-server');
  const folder = await makeFolder('redis');
  const { port: directPort, release } = await reservePort();
  const args = ['--bind', LOOPBACK, '--port', String(directPort), '--save', ''];
  const launch = async (): Promise<Daemon> =>
    untilAnswering(await program.start(args, folder), 'Redis', () => ping(directPort));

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
