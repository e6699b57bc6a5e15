import { randomInt } from 'node:crypto';
import { createServer, type Server } from 'node:net';

export const LOOPBACK = '127.0.0.1';

// Below the range that kernels give to outgoing connections, which could otherwise take a port while its server is down.
const FIRST_PORT = 20_000;
const PORT_PAIRS = 6_000;
const ATTEMPTS = 200;

export interface PortReservation {
  readonly port: number;
  release(): void;
}

function tryListen(port: number): Promise<Server | undefined> {
  return new Promise((resolve) => {
    const server = createServer((socket) => socket.destroy());
    server.once('error', () => resolve(undefined));
    server.listen(port, LOOPBACK, () => resolve(server.unref()));
  });
}

/**
 * Reserves an even port by listening on the odd one above it. Other processes that use this harness
 * respect that lock even while nothing listens on the port itself, and the kernel frees it after a crash.
 */
export async function reservePort(): Promise<PortReservation> {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const port = FIRST_PORT + 2 * randomInt(PORT_PAIRS);
    const lock = await tryListen(port + 1);
    const trial = lock && (await tryListen(port));
    if (lock && trial) {
      await new Promise((resolve) => trial.close(resolve));
      return { port, release: () => void lock.close() };
    }
    lock?.close();
  }
  throw new Error(`Found no free loopback port in ${ATTEMPTS} tries from ${FIRST_PORT} up`);
}
