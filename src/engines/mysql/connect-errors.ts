import type { Engine } from '../engine.js';
import { isNetworkError } from '../socket.js';
import { errorNumber } from './errors.js';

/** Too many connections: in all, for this user, or by the user's resource limit; or no thread to spare. */
const BUSY = new Set([1040, 1203, 1226, 1135]);
/** Shutting down; killed while logging in; ProxySQL without a server behind it. */
const GONE = new Set([1053, 1927, 9001]);

export function diagnoseConnect(error: NodeJS.ErrnoException): ReturnType<Engine['diagnoseConnect']> {
  const errno = errorNumber(error);
  if (errno !== undefined) return BUSY.has(errno) ? 'busy' : GONE.has(errno) ? 'lost' : 'refused';
  return isNetworkError(error) || error.code === 'PROTOCOL_CONNECTION_LOST' ? 'lost' : 'refused';
}
