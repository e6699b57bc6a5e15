import type { Socket } from 'node:net';
import { untilAborted } from '../base/deadlines.js';
import { toError } from '../base/errors.js';
import type { Connection } from './connection.js';
import { GOODBYE_TIMEOUT_MS } from './time-limits.js';

/** The socket never keeps the process alive; calls in progress do that. It is destroyed if `logIn` fails. */
export async function finishConnecting<C extends Connection>(
  connection: C,
  socket: Partial<Socket>,
  signal: AbortSignal,
  logIn: () => Promise<void>,
): Promise<C> {
  socket.unref?.();
  try {
    await untilAborted(logIn(), signal);
    return connection;
  } catch (error) {
    connection.destroy(toError(error));
    throw error;
  }
}

/** Lets `sayGoodbye` end the socket, without waiting for a server that may never close its side. */
export function closeSocket(socket: Socket, sayGoodbye: () => void): Promise<void> {
  if (socket.destroyed) return Promise.resolve();
  return new Promise((resolve) => {
    const finish = (): void => {
      clearTimeout(timer);
      socket.destroy();
      resolve();
    };
    const timer = setTimeout(finish, GOODBYE_TIMEOUT_MS).unref();
    socket.once('close', finish).once('finish', finish);
    sayGoodbye();
  });
}

export function isNetworkError(error: NodeJS.ErrnoException): boolean {
  return error.syscall !== undefined || /^E(CONN|TIMEDOUT|PIPE|HOST|NET|NOTFOUND|AI_|ADDR)/.test(error.code ?? '');
}

/** Listens without starting the flow of data, which is the driver's to start. */
export function onFirstByte(socket: Socket, listener: () => void): void {
  socket.prependOnceListener('data', () => listener());
}
