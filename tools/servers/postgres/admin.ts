import { Client, type QueryResult } from 'pg';
import { ADMIN, DATABASE } from '../accounts.js';
import type { AdminSession } from '../admin-pool.js';
import { LOOPBACK } from '../host/ports.js';
import { ADMIN_CONNECT_TIMEOUT_MS, ADMIN_QUERY_TIMEOUT_MS } from '../instance.js';

export async function openPostgresAdmin(port: number): Promise<AdminSession> {
  const client = new Client({
    ...ADMIN,
    host: LOOPBACK,
    port,
    database: DATABASE,
    ssl: false,
    options: '-c default_transaction_read_only=off -c synchronous_commit=local',
    connectionTimeoutMillis: ADMIN_CONNECT_TIMEOUT_MS,
    query_timeout: ADMIN_QUERY_TIMEOUT_MS,
  });
  // The pending call rejects with the same error.
  client.on('error', () => {});
  await client.connect().catch(async (error) => {
    await client.end();
    throw error;
  });
  return {
    async query(sql, values) {
      const results: QueryResult[] = [await client.query(sql, values)].flat();
      return results.at(-1)?.rows ?? [];
    },
    // It fails inside a transaction, which then ends with the session.
    reset: () => client.query('DISCARD ALL'),
    close: () => client.end(),
  };
}
