import { type Queryable, ReplicatedDatabase } from 'replicated-db';
import type { Contender, Setup, Statements } from './contender.js';

function on(target: Queryable): Statements {
  return {
    read: async ({ sql }, values) => (await target.query(sql, values)).rows,
    write: async (sql, values) => (await target.query(sql, values)).rowCount,
  };
}

export async function openOurs({ config, options }: Setup): Promise<Contender & { db: ReplicatedDatabase }> {
  const db = new ReplicatedDatabase({ ...config, ...options });
  await db.connect();
  return {
    ...on(db),
    db,
    transaction: (body) => db.transaction((tx) => body(on(tx))),
    session: (body) => db.session(body),
  };
}
