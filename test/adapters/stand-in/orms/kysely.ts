import { Kysely, Migrator, MysqlDialect, PostgresDialect, sql } from 'kysely';
import Cursor from 'pg-cursor';

export function openKysely({ engine, pool }) {
  const postgres = engine === 'postgres';
  const dialect = postgres ? new PostgresDialect({ pool: pool(), cursor: Cursor }) : new MysqlDialect({ pool: pool() });
  const kysely = new Kysely({ dialect });
  const up = (db) =>
    db.schema
      .createTable('kysely_things')
      .addColumn('id', 'serial', (column) => column.primaryKey())
      .addColumn('label', 'text')
      .addColumn('at', postgres ? 'timestamptz' : 'datetime(3)')
      .addColumn('big', 'bigint')
      .addColumn('price', 'decimal(30, 4)')
      .addColumn('doc', 'json')
      .execute();
  const on = (db) => ({
    insert: ({ doc, ...thing }) =>
      db
        .insertInto('kysely_things')
        .values({ ...thing, doc: JSON.stringify(doc) })
        .execute(),
    find: (label) => db.selectFrom('kysely_things').selectAll().where('label', '=', label).executeTakeFirst(),
    node: async () => (await db.selectFrom('place').select('node').executeTakeFirst()).node,
    rows: async (text) => (await sql.raw(text).execute(db)).rows,
  });
  const settle = (tx, body, keep, undo) =>
    body(inside(tx)).then(keep, async (error) => {
      await undo();
      throw error;
    });
  const inside = (tx) => ({
    ...on(tx),
    nested: async (body) => {
      const inner = await tx.savepoint('inner_part').execute();
      const keep = () => inner.releaseSavepoint('inner_part').execute();
      return settle(inner, body, keep, () => inner.rollbackToSavepoint('inner_part').execute());
    },
  });
  return {
    ...on(kysely),
    async migrate() {
      const provider = { getMigrations: async () => ({ things: { up } }) };
      const { error } = await new Migrator({ db: kysely, provider }).migrateToLatest();
      if (error) throw error;
    },
    async serializable(body) {
      const tx = await kysely.startTransaction().setIsolationLevel('serializable').execute();
      const commit = () => tx.commit().execute();
      return settle(tx, body, commit, () => tx.rollback().execute());
    },
    readOnly: (body) =>
      kysely
        .transaction()
        .setAccessMode('read only')
        .execute((tx) => body(on(tx))),
    stream: () => kysely.selectFrom('items').select('id').orderBy('id').stream(100),
    close: () => kysely.destroy(),
  };
}
