import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { NativeClient, Wire } from './wire.js';

type WireClass = new (config: object) => Wire;

/** Where a connection's socket came from. */
export interface Route {
  /** The user's `stream` option, such as a cloud connector's or a tunnel's. */
  readonly stream: unknown;
  /** What the host name resolved to; by now it may lead to another server. */
  readonly address: string | undefined;
}

/**
 * The protocol's CancelRequest. It needs no login and no free connection, and its key fits only this backend. It goes
 * the way that the connection went, TLS included, as some proxies route by the name in the handshake.
 */
export function cancelStatement(client: NativeClient, route: Route, signal: AbortSignal): Promise<boolean> {
  return new Promise<boolean>((resolve) => {
    signal.throwIfAborted();
    const { host, port, ssl, sslNegotiation } = client;
    const wire = new (client.connection.constructor as WireClass)({ stream: toStream(route), ssl, sslNegotiation });
    const socket = wire.stream;
    let sent = false;
    const finish = (delivered: boolean): void => {
      signal.removeEventListener('abort', fail);
      wire.stream.destroy();
      socket.destroy();
      resolve(delivered);
    };
    const fail = (): void => finish(false);
    const send = (): void => {
      sent = true;
      wire.cancel(client.processID, client.secretKey);
    };
    signal.addEventListener('abort', fail);
    // The server closes the socket once it has signalled the backend.
    wire.on('error', fail).on('end', () => finish(sent));
    if (!ssl) wire.on('connect', send);
    else wire.on('sslconnect', send).on('connect', () => sslNegotiation === 'direct' || wire.requestSsl());
    if (host.startsWith('/')) wire.connect(`${host}/.s.PGSQL.${port}`);
    else wire.connect(port, host);
    socket.unref?.();
  }).catch(() => false);
}

function toStream({ stream, address }: Route): Duplex | (() => Duplex) {
  if (typeof stream === 'function') return stream as () => Duplex;
  if (stream) throw new Error('A stream that is given as an object cannot be opened a second time');
  const socket = new Socket();
  const connect = socket.connect.bind(socket);
  return address ? Object.assign(socket, { connect: (port: number) => connect(port, address) }) : socket;
}
