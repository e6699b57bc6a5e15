import { createConnection } from 'mysql2/promise';
import { ADMIN, DATABASE } from '../accounts.js';
import type { AdminSession } from '../admin-pool.js';
import { LOOPBACK } from '../host/ports.js';
import { ADMIN_CONNECT_TIMEOUT_MS, ADMIN_QUERY_TIMEOUT_MS } from '../instance.js';

export async function openMySqlAdmin(port: number): Promise<AdminSession> {
  const connection = await createConnection({
    ...ADMIN,
    host: LOOPBACK,
    port,
    database: DATABASE,
    multipleStatements: true,
    connectTimeout: ADMIN_CONNECT_TIMEOUT_MS,
  });
  // The pending call rejects with the same error.
  connection.on('error', () => {});
  return {
    async query(sql, values) {
      const [result, fields] = await connection.query({ sql, values, timeout: ADMIN_QUERY_TIMEOUT_MS });
      // With several statements, `fields` has one entry for each: a list of columns, or undefined.
      const several = fields?.some((entry) => entry === undefined || Array.isArray(entry));
      const last = several ? (result as unknown[]).at(-1) : result;
      return Array.isArray(last) ? last : [];
    },
    async reset() {
      await connection.reset();
      // A reset keeps the current database, and takes the server's character set.
      await connection.query(`USE ${DATABASE}; SET NAMES utf8mb4`);
    },
    close: async () => connection.destroy(),
  };
}
