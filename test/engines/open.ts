import { afterEach } from 'vitest';
import { resolveSettings } from '../../src/config/resolving/resolve-settings.js';
import type { Connection } from '../../src/engines/connection.js';
import { createMySqlEngine } from '../../src/engines/mysql/engine.js';
import { openConnection } from '../../src/engines/open-connection.js';
import { createPostgresEngine } from '../../src/engines/postgres/engine.js';
import { APP, DATABASE } from '../../tools/servers/accounts.js';

export const engines = { postgres: createPostgresEngine(), mysql: createMySqlEngine() };

/** Opens bare connections of an engine, which are destroyed after the test. */
export function useConnections(dialect: 'postgres' | 'mysql') {
  const opened: Connection[] = [];
  afterEach(() => {
    for (const connection of opened.splice(0)) connection.destroy(new Error('The test is over'));
  });
  return async (port: number, options = {}, request = {}) => {
    const { nodes } = resolveSettings({ dialect, host: '127.0.0.1', port, ...APP, database: DATABASE, ...options });
    const connection = await openConnection({
      engine: engines[dialect],
      node: 'node',
      endpoint: nodes[0].endpoint,
      readOnly: false,
      timeoutMs: 20_000,
      signal: new AbortController().signal,
      ...request,
    });
    opened.push(connection);
    return connection;
  };
}

export function send(connection: Connection, sql: string, values?: unknown) {
  return new Promise<{ error?: Error & { code?: string }; answer }>((resolve) =>
    connection.send({ sql, values }, (error, answer) => resolve({ error, answer })),
  );
}

export function sendAfter(connection: Connection, before, sql: string, values?: unknown) {
  return new Promise<{ error?: Error & { code?: string }; answer; answers; failed: boolean }>((resolve) =>
    connection.sendAfter(before, { sql, values }, (error, answer, prelude) => resolve({ error, answer, ...prelude })),
  );
}
