import { connect } from 'node:net';
import type { Endpoint } from '../endpoint.js';
import type { NativeClient } from './wire.js';

const CANCEL_REQUEST_CODE = 80877102;

/** The protocol's CancelRequest. It needs no login and no free connection, and its key fits only this backend. */
export function cancelStatement(
  client: NativeClient,
  endpoint: Endpoint,
  address: string | undefined,
  signal: AbortSignal,
): Promise<boolean> {
  const request = Buffer.alloc(16);
  for (const [index, word] of [request.length, CANCEL_REQUEST_CODE, client.processID, client.secretKey].entries()) {
    request.writeInt32BE(word, index * 4);
  }
  const { socketPath, host, port } = endpoint;
  const target = socketPath ? { path: `${socketPath}/.s.PGSQL.${port}` } : { host: address ?? host, port };
  return new Promise((resolve) => {
    // The server closes the socket once it has signalled the backend.
    const socket = connect({ ...target, signal });
    socket.on('error', () => socket.destroy()).on('close', (failed) => resolve(!failed));
    socket.resume().write(request);
  });
}
