import type { Connection, ResultSetHeader } from 'mysql2/promise';
import type { Pool, PoolClient } from 'pg';
import { type Contender, type Endpoint, type Open, type Row, type Statements, splitByHand } from './contender.js';
import { mysqlPool, pgPool } from './pools.js';

const statementNames = new Map<string, string>();

function named(text: string, values: unknown[]) {
  if (!statementNames.has(text)) statementNames.set(text, `s${statementNames.size}`);
  return { name: statementNames.get(text), text, values };
}

function onPg(target: Pool | PoolClient, prepared: boolean): Statements {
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

async function transact(
  connection: { query(sql: string): Promise<unknown>; release(): void },
  body: () => Promise<void>,
): Promise<void> {
  try {
    await connection.query('BEGIN');
    await body();
    await connection.query('COMMIT');
  } catch (error) {
    await connection.query('ROLLBACK');
    throw error;
  } finally {
    connection.release();
  }
}

function connectPg(endpoint: Endpoint, prepared: boolean): Contender {
  const pool = pgPool(endpoint);
  return {
    ...onPg(pool, prepared),
    async transaction(body) {
      const client = await pool.connect();
      await transact(client, () => body(onPg(client, prepared)));
    },
  };
}

function connectMysql(endpoint: Endpoint, prepared: boolean): Contender {
  const pool = mysqlPool(endpoint);
  return {
    ...onMysql(pool, prepared),
    async transaction(body) {
      const connection = await pool.getConnection();
      await transact(connection, () => body(onMysql(connection, prepared)));
    },
  };
}

function opener(prepared: boolean): Open {
  return ({ config }) => {
    const connect = config.dialect === 'postgres' ? connectPg : connectMysql;
    return splitByHand(config, (endpoint) => connect(endpoint, prepared));
  };
}

export const openBare = opener(false);
export const openPrepared = opener(true);
