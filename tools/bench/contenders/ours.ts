import { type Queryable, ReplicatedDatabase, type ReplicatedDatabaseOptions } from 'replicated-db';
import type { Contender, Open, Setup, Statements } from './contender.js';

function on(target: Queryable): Statements {
  return {
    read: async ({ sql }, values) => (await target.query(sql, values)).rows,
    write: async (sql, values) => (await target.query(sql, values)).rowCount,
  };
}

export async function openOurs({ config, options }: Setup): Promise<Contender & { db: ReplicatedDatabase }> {
  const db = new ReplicatedDatabase({ ...config, ...options });
  let outage: Error | undefined;
  db.on('redis:down', ({ error }) => {
    outage = error;
  });
  await db.connect();
  const statements = on(db);
  return {
    ...statements,
    db,
    readLatest: statements.read,
    transaction: (body) => db.transaction((tx) => body(on(tx))),
    readOnlyTransaction: (body) => db.transaction((tx) => body(on(tx)), { readOnly: true }),
    session: (body) => db.session(body),
    withSetting: ({ set }, body) =>
      db.session(async () => {
        await db.query(set);
        await body(statements);
      }),
    async close() {
      if (outage) throw new Error('Redis was down during a round, which would flatter it', { cause: outage });
      await db.close();
    },
  };
}

export function openOursWith(options: (setup: Setup) => Partial<ReplicatedDatabaseOptions>): Open {
  return (setup) => openOurs({ ...setup, options: options(setup) });
}

export const openWithCommitLog: Open = async (setup) => {
  const ours = await openOurs({ ...setup, options: { failover: { commitLog: true } } });
  await ours.db.setUpCommitLog();
  return { ...ours, transaction: (body) => ours.db.transaction((tx) => body(on(tx)), { retry: true }) };
};

/** What an ORM takes in place of the driver's module. */
export async function openStandInDriver(setup: Setup): Promise<object> {
  const { db } = await openOurs(setup);
  const { createDriver } = await (db.dialect === 'postgres'
    ? import('replicated-db/pg')
    : import('replicated-db/mysql2'));
  return createDriver(db);
}
