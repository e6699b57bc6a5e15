import { createPool, type Pool as MysqlPool } from 'mysql2/promise';
import { Pool as PgPool } from 'pg';
import QueryStream from 'pg-query-stream';
import type { Queryable, ReplicatedDatabase } from 'replicated-db';
import { CONNECTIONS, type Endpoint, endpoints, inTurn } from '../../bench/contenders/contender.js';
import type { ClusterConfig, Engine } from '../../servers/index.js';
import type { Library } from './library.js';

/** Gives the rows, or the count of rows changed. */
export type Query = (sql: string, values?: unknown[]) => Promise<unknown>;

export interface Statements {
  read: Query;
  write: Query;
  transaction<T>(body: (query: Query) => Promise<T>): Promise<T>;
}

/** What an app does with its database, in the same terms for both sides. */
export interface Side extends Statements {
  name: 'bare' | 'ours';
  /** A read that an app with bare pools has to send to the primary. */
  readLatest: Query;
  readOnlyTransaction: Statements['transaction'];
  stream(sql: string): AsyncIterable<unknown>;
  session<T>(body: () => Promise<T>): Promise<T>;
  /** Through the driver's own interface: on ours, the stand-in pool. */
  driver: Statements;
  close(): Promise<unknown>;
}

export interface DriverPool {
  query: Query;
  transaction<T>(body: (query: Query) => Promise<T>, begin?: string): Promise<T>;
  stream(sql: string): AsyncIterable<unknown>;
  end(): Promise<unknown>;
}

const CLOSE_TIMEOUT_MS = 1000;

async function transact<T>(query: Query, begin: string, body: (query: Query) => Promise<T>): Promise<T> {
  await query(begin);
  try {
    const result = await body(query);
    await query('COMMIT');
    return result;
  } catch (error) {
    await query('ROLLBACK').catch(() => {});
    throw error;
  }
}

function wrapPg(pool: PgPool): DriverPool {
  const ignore = () => {};
  pool.on('error', ignore);
  const on =
    (target: Pick<PgPool, 'query'>): Query =>
    async (sql, values) => {
      const { fields, rows, rowCount } = await target.query(sql, values);
      return fields.length > 0 ? rows : rowCount;
    };
  return {
    query: on(pool),
    async transaction(body, begin = 'BEGIN') {
      const client = (await pool.connect()).on('error', ignore);
      return transact(on(client), begin, body).finally(() => client.off('error', ignore).release());
    },
    async *stream(sql) {
      const client = await pool.connect();
      const rows = client.query(new QueryStream(sql));
      const fail = (error: Error) => rows.emit('error', error);
      try {
        // A cursor that loses its connection does not always end by itself.
        client.on('error', fail);
        yield* rows.on('error', ignore);
      } finally {
        client.off('error', fail).release();
      }
    },
    end: () => pool.end(),
  };
}

function wrapMysql(pool: MysqlPool): DriverPool {
  const on =
    (target: Pick<MysqlPool, 'query'>): Query =>
    async (sql, values) => {
      const [result] = await target.query(sql, values);
      return Array.isArray(result) ? result : result.affectedRows;
    };
  return {
    query: on(pool),
    async transaction(body, begin = 'BEGIN') {
      const connection = await pool.getConnection();
      return transact(on(connection), begin, body).finally(() => connection.release());
    },
    // The server sends all rows unasked either way, and mysql2's row stream hangs when its connection dies.
    async *stream(sql) {
      yield* (await on(pool)(sql)) as unknown[];
    },
    end: () => pool.end(),
  };
}

export function openDriverPool(engine: Engine, endpoint: Endpoint): DriverPool {
  return engine === 'postgres'
    ? wrapPg(new PgPool({ ...endpoint, max: CONNECTIONS }))
    : wrapMysql(createPool({ ...endpoint, connectionLimit: CONNECTIONS }));
}

/** A pool for each node, and the replicas in turn. */
export function openBare(config: ClusterConfig): Side {
  const nodes = endpoints(config);
  const primary = openDriverPool(config.dialect, nodes.primary);
  const replicas = nodes.replicas.map((endpoint) => openDriverPool(config.dialect, endpoint));
  const nextReplica = inTurn(replicas);
  const driver: Statements = {
    read: (sql, values) => nextReplica().query(sql, values),
    write: primary.query,
    transaction: primary.transaction,
  };
  return {
    ...driver,
    name: 'bare',
    driver,
    readLatest: primary.query,
    readOnlyTransaction: (body) => nextReplica().transaction(body, 'START TRANSACTION READ ONLY'),
    stream: (sql) => nextReplica().stream(sql),
    session: (body) => body(),
    close: () => Promise.allSettled([primary, ...replicas].map((pool) => pool.end())),
  };
}

export async function openOurs(library: Library, config: ClusterConfig): Promise<Side & { db: ReplicatedDatabase }> {
  const db = new library.main.ReplicatedDatabase(config);
  // A session here stands for a caller who needs no write but its own. In release 0.1.0 every session is so.
  const apart = await db.session(() => ({ fresh: true }), { fresh: true }).catch(() => ({}));
  const on =
    (target: Queryable): Query =>
    async (sql, values) => {
      const { fields, rows, rowCount } = await target.query(sql, values);
      return fields.length > 0 ? rows : rowCount;
    };
  const standIn =
    config.dialect === 'postgres'
      ? wrapPg(library.pg.createPool(db))
      : wrapMysql(library.mysql2.createPool(db).promise());
  return {
    name: 'ours',
    db,
    read: on(db),
    readLatest: on(db),
    write: on(db),
    transaction: (body) => db.transaction((tx) => body(on(tx))),
    readOnlyTransaction: (body) => db.transaction((tx) => body(on(tx)), { readOnly: true }),
    stream: (sql) => db.stream(sql),
    session: (body) => db.session(body, apart),
    driver: { read: standIn.query, write: standIn.query, transaction: standIn.transaction },
    close: () => db.close({ timeoutMs: CLOSE_TIMEOUT_MS }),
  };
}
