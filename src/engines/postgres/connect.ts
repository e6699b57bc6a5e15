import type { ClientConfig } from 'pg';
import type { Connection } from '../connection.js';
import type { ConnectRequest } from '../engine.js';
import { finishConnecting, KEEP_ALIVE_DELAY_MS } from '../socket.js';
import { PostgresConnection } from './connection.js';
import type { Driver } from './load-driver.js';
import type { NativeClient } from './wire.js';

export function connect(driver: Driver, { endpoint, password, readOnly, signal }: ConnectRequest): Promise<Connection> {
  const { host, port, socketPath, user, database, ssl, driverOptions } = endpoint;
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
  const connection = new PostgresConnection(driver, client, endpoint, readOnly);
  const loggedIn = client.connect();
  return finishConnecting(connection, client.connection.stream, signal, async () => {
    await loggedIn;
    await connection.introduce();
  });
}
