import type { ClientConfig } from 'pg';
import { untraced } from '../../base/tracing.js';
import type { Connection } from '../connection.js';
import type { ConnectRequest } from '../engine.js';
import { finishConnecting, onFirstByte } from '../socket.js';
import { KEEP_ALIVE_DELAY_MS } from '../time-limits.js';
import { refusesStartupOptions } from './connect-errors.js';
import { PostgresConnection } from './connection.js';
import type { Driver } from './load-driver.js';
import type { NativeClient } from './wire.js';

/**
 * `search_path` goes in the start-up parameter `options`, where RESET returns to it, unless a pooler refuses that.
 * `withoutOptions` remembers the addresses that did.
 */
export async function connect(
  driver: Driver,
  request: ConnectRequest,
  withoutOptions: Set<string>,
): Promise<Connection> {
  const { searchPath, socketPath, host, port } = request.endpoint;
  if (searchPath === undefined) return logIn(driver, request, undefined);
  const address = `${socketPath ?? host}:${port}`;
  if (!withoutOptions.has(address)) {
    try {
      return await logIn(driver, request, searchPath);
    } catch (error) {
      if (!refusesStartupOptions(error as Error)) throw error;
    }
  }
  const connection = await logIn(driver, request, undefined);
  if (connection.backendId === undefined) withoutOptions.add(address);
  else withoutOptions.delete(address);
  return connection;
}

function logIn(driver: Driver, request: ConnectRequest, searchPath: string | undefined): Promise<Connection> {
  const { endpoint, password, readOnly, signal, label, onGreeting } = request;
  const { host, port, socketPath, user, database, ssl, timeZone, driverOptions } = endpoint;
  const config = {
    keepAlive: true,
    keepAliveInitialDelayMillis: KEEP_ALIVE_DELAY_MS,
    ...driverOptions,
    host: socketPath ?? host,
    port,
    user,
    password,
    database,
    // A copy, as pg changes the object. Without `host`, an older pg checks an address's certificate against "localhost".
    ...(ssl === undefined ? {} : { ssl: ssl && { host, ...ssl } }),
    pipeline: false,
  };
  const client = new driver.Client(config as ClientConfig) as unknown as NativeClient;
  const startup = client.getStartupConf();
  // Poolers keep a TimeZone that is given by itself, for each of their clients. The user's own `options` win.
  if (timeZone !== undefined && !/timezone=/i.test(startup.options ?? '')) startup.TimeZone = timeZone;
  if (searchPath !== undefined)
    startup.options = `-c search_path=${searchPath.replace(/[\s\\]/g, '\\$&')} ${startup.options ?? ''}`.trimEnd();
  if (label) startup.application_name = `${startup.application_name ?? ''} ${label}`.trimStart();
  client.getStartupConf = (): Record<string, string> => startup;

  const connection = new PostgresConnection(driver, client, endpoint, readOnly);
  const loggedIn = (untraced(client.connect) as () => Promise<unknown>).call(client);
  if (onGreeting) onFirstByte(client.connection.stream, onGreeting);
  return finishConnecting(connection, client.connection.stream, signal, async () => {
    await loggedIn;
    await connection.introduce(searchPath !== undefined);
  });
}
