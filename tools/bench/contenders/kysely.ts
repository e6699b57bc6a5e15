import { CompiledQuery, type Dialect, Kysely, MysqlDialect, type MysqlPool, PostgresDialect } from 'kysely';
import { type Contender, type Open, type Row, splitByHand } from './contender.js';
import { mysqlPool, pgPool } from './pools.js';

/** Its reads select plain columns only. */
function over(dialect: Dialect): Contender {
  const db = new Kysely<Record<string, Row>>({ dialect });
  return {
    read: ({ table, columns }, [id]) =>
      db.selectFrom(table).select(Object.keys(columns)).where('id', '=', id).execute(),
    write: async (sql, values) => Number((await db.executeQuery(CompiledQuery.raw(sql, values))).numAffectedRows),
  };
}

const mysqlDialect = (pool: unknown) => new MysqlDialect({ pool: pool as MysqlPool });

export const openOverBare: Open = ({ config }) =>
  splitByHand(config, (endpoint) =>
    over(
      config.dialect === 'postgres'
        ? new PostgresDialect({ pool: pgPool(endpoint) })
        : mysqlDialect(mysqlPool(endpoint).pool),
    ),
  );

export const openOverOurs: Open = async (setup) => {
  const { db } = await (await import('./ours.js')).openOurs(setup);
  return over(
    db.dialect === 'postgres'
      ? new PostgresDialect({ pool: (await import('replicated-db/pg')).createPool(db) })
      : mysqlDialect((await import('replicated-db/mysql2')).createPool(db)),
  );
};
