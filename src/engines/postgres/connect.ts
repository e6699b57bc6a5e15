import type { ClientConfig } from 'pg';
import { untraced } from '../../base/tracing.js';
import type { Connection } from '../connection.js';
import type { ConnectRequest } from '../engine.js';
import { finishConnecting, KEEP_ALIVE_DELAY_MS, onFirstByte } from '../socket.js';
import { PostgresConnection } from './connection.js';
import type { Driver } from './load-driver.js';
import type { NativeClient } from './wire.js';

export function connect(driver: Driver, request: ConnectRequest): Promise<Connection> {
  const { endpoint, password, readOnly, signal, label, onGreeting } = request;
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
    ...(label ? { application_name: labelled(driverOptions, label) } : {}),
    pipeline: false,
  };
  const client = new driver.Client(config as ClientConfig) as unknown as NativeClient;
  const connection = new PostgresConnection(driver, client, endpoint, readOnly);
  const loggedIn = (untraced(client.connect) as () => Promise<unknown>).call(client);
  if (onGreeting) onFirstByte(client.connection.stream, onGreeting);
  return finishConnecting(connection, client.connection.stream, signal, async () => {
    await loggedIn;
    await connection.introduce();
  });
}

function labelled({ application_name, fallback_application_name }: Record<string, unknown>, label: string): string {
  const given = application_name ?? process.env.PGAPPNAME ?? fallback_application_name;
  return given ? `${given} ${label}` : label;
}
