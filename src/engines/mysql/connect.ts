import { isIP } from 'node:net';
import type { ConnectionOptions } from 'mysql2';
import { untilAborted } from '../../base/deadlines.js';
import type { ConnectRequest } from '../engine.js';
import { finishConnecting, onFirstByte } from '../socket.js';
import { KEEP_ALIVE_DELAY_MS } from '../time-limits.js';
import { MySqlConnection } from './connection.js';
import type { Driver } from './load-driver.js';
import type { NativeClient } from './wire.js';

export function connect(driver: Driver, request: ConnectRequest): Promise<MySqlConnection> {
  const { endpoint, password, readOnly, signal, label, onGreeting } = request;
  const { host, port, socketPath, user, database, ssl, driverOptions } = endpoint;
  const config = {
    keepAliveInitialDelay: KEEP_ALIVE_DELAY_MS,
    ...driverOptions,
    host,
    port,
    socketPath,
    user,
    password,
    database,
    // By itself mysql2 accepts a certificate made out to any host.
    ...(ssl === undefined
      ? {}
      : {
          ssl: ssl && {
            verifyIdentity: ssl.rejectUnauthorized !== false,
            ...certificatesOf(driver, ssl.profile),
            ...ssl,
          },
        }),
    ...(label ? { connectAttributes: { ...(driverOptions.connectAttributes as object), program_name: label } } : {}),
    connectTimeout: 0,
  };
  const client = driver.createConnection(config as ConnectionOptions) as unknown as NativeClient;
  if (onGreeting) onFirstByte(client.stream, onGreeting);
  // mysql2 gives TLS no name for an address, and Node would then check the certificate against "localhost".
  if (ssl && isIP(host)) Object.assign(client.stream, { _host: host });
  const connection = new MySqlConnection(client, readOnly, `${socketPath ?? host}:${port}`, async (signal) =>
    connect(driver, { endpoint, password: await untilAborted(endpoint.password(), signal), readOnly: false, signal }),
  );
  return finishConnecting(connection, client.stream, signal, async () => {
    await new Promise<void>((resolve, reject) => client.connect((error) => (error ? reject(error) : resolve())));
    await connection.introduce();
  });
}

function certificatesOf(driver: Driver, profile: string | undefined): object | undefined {
  const { ConnectionConfig } = driver as unknown as { ConnectionConfig: { getSSLProfile(name: string): object } };
  return profile === undefined ? undefined : ConnectionConfig.getSSLProfile(profile);
}
