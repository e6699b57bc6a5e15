import type { Connection, ResultSetHeader } from 'mysql2/promise';
import type { ClientBase, Pool } from 'pg';
import {
  type Body,
  type Contender,
  type Endpoint,
  type Open,
  type Row,
  type Statements,
  splitByHand,
} from './contender.js';
import { mysqlPool, pgPool } from './pools.js';

const statementNames = new Map<string, string>();

function named(text: string, values: unknown[]) {
  if (!statementNames.has(text)) statementNames.set(text, `s${statementNames.size}`);
  return { name: statementNames.get(text), text, values };
}

export function onPg(target: Pool | ClientBase, prepared: boolean): Statements {
  if (prepared) {
    return {
      read: async ({ sql }, values) => (await target.query(named(sql, values))).rows,
      write: async (sql, values) => (await target.query(named(sql, values))).rowCount ?? 0,
    };
  }
  return {
    read: async ({ sql }, values) => (await target.query(sql, values)).rows,
    write: async (sql, values) => (await target.query(sql, values)).rowCount ?? 0,
  };
}

export function onMysql(target: Pick<Connection, 'query' | 'execute'>, prepared: boolean): Statements {
  const send = prepared
    ? (sql: string, values: unknown[]) => target.execute(sql, values as number[])
    : (sql: string, values: unknown[]) => target.query(sql, values);
  return {
    read: async ({ sql }, values) => (await send(sql, values))[0] as Row[],
    write: async (sql, values) => ((await send(sql, values))[0] as ResultSetHeader).affectedRows,
  };
}

interface Held {
  query(sql: string): Promise<unknown>;
  release(): void;
}

/** The works that hold a connection. An error ends the benchmark, so nothing is rolled back. */
function holding<Connection extends Held>(acquire: () => Promise<Connection>, on: (held: Connection) => Statements) {
  const between = async (before: string, after: string, body: Body) => {
    const connection = await acquire();
    await connection.query(before);
    await body(on(connection));
    await connection.query(after);
    connection.release();
  };
  return {
    transaction: (body) => between('BEGIN', 'COMMIT', body),
    readOnlyTransaction: (body) => between('START TRANSACTION READ ONLY', 'COMMIT', body),
    withSetting: ({ set, reset }, body) => between(set, reset, body),
  } satisfies Partial<Contender>;
}

function connectPg(endpoint: Endpoint, prepared: boolean): Contender {
  const pool = pgPool(endpoint);
  const acquire = () => pool.connect();
  return { ...onPg(pool, prepared), ...holding(acquire, (client) => onPg(client, prepared)) };
}

function connectMysql(endpoint: Endpoint, prepared: boolean): Contender {
  const pool = mysqlPool(endpoint);
  const acquire = () => pool.getConnection();
  return { ...onMysql(pool, prepared), ...holding(acquire, (connection) => onMysql(connection, prepared)) };
}

function opener(prepared: boolean): Open {
  return ({ config }) => {
    const connect = config.dialect === 'postgres' ? connectPg : connectMysql;
    return splitByHand(config, (endpoint) => connect(endpoint, prepared));
  };
}

export const openBare = opener(false);
export const openPrepared = opener(true);
