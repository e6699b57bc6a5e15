import { sql } from 'drizzle-orm';
import { withReplicas as withMysqlReplicas } from 'drizzle-orm/mysql-core';
import { drizzle as overMysql } from 'drizzle-orm/mysql2';
import { drizzle as overPg } from 'drizzle-orm/node-postgres';
import { withReplicas as withPgReplicas } from 'drizzle-orm/pg-core';
import { type Endpoint, endpoints, type Lookup, type Open } from './contender.js';
import { mysqlPool, pgPool } from './pools.js';

function fieldsOf({ columns }: Lookup) {
  return Object.fromEntries(Object.entries(columns).map(([alias, expression]) => [alias, sql.raw(expression)]));
}

/** Only its query builder reads from replicas. Its writes here take no values. */
export const openDrizzle: Open = ({ config }) => {
  const { primary, replicas } = endpoints(config);
  const nodes = <T>(connect: (endpoint: Endpoint) => T) => [connect(primary), replicas.map(connect)] as [T, [T]];
  if (config.dialect === 'postgres') {
    const db = withPgReplicas(...nodes((endpoint) => overPg(pgPool(endpoint))));
    return {
      read: (lookup, [id]) => db.select(fieldsOf(lookup)).from(sql.raw(lookup.table)).where(sql`id = ${id}`),
      write: async (text) => (await db.execute(text)).rowCount ?? 0,
    };
  }
  const [writer, readers] = nodes((endpoint) => overMysql(mysqlPool(endpoint)));
  // Drizzle's own typings do not let its mysql2 database into `withReplicas`.
  const db: typeof writer = withMysqlReplicas(writer as never, readers as never);
  return {
    read: (lookup, [id]) => db.select(fieldsOf(lookup)).from(sql.raw(lookup.table)).where(sql`id = ${id}`),
    write: async (text) => (await db.execute(text))[0].affectedRows,
  };
};
