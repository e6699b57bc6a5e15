import { join } from 'node:path';
import { eq, sql } from 'drizzle-orm';
import * as my from 'drizzle-orm/mysql-core';
import { drizzle as onMySql } from 'drizzle-orm/mysql2';
import { migrate as migrateMySql } from 'drizzle-orm/mysql2/migrator';
import { drizzle as onPg } from 'drizzle-orm/node-postgres';
import { migrate as migratePg } from 'drizzle-orm/node-postgres/migrator';
import * as pg from 'drizzle-orm/pg-core';
import { endPool } from '../drivers.js';

export function openDrizzle({ engine, pool: makePool }) {
  const postgres = engine === 'postgres';
  const [core, table] = postgres ? [pg, pg.pgTable] : [my, my.mysqlTable];
  const things = table('drizzle_things', {
    id: core.serial().primaryKey(),
    label: core.text(),
    at: postgres ? pg.timestamp({ withTimezone: true }) : my.datetime({ fsp: 3 }),
    big: core.bigint({ mode: 'bigint' }),
    price: core.decimal(),
    doc: core.json(),
  });
  const place = table('place', { node: core.text() });
  const items = my.mysqlTable('items', { id: my.int() });
  const pool = makePool();
  const drizzle = postgres ? onPg(pool) : onMySql(pool);
  const on = (db) => ({
    insert: (thing) => db.insert(things).values(thing),
    find: async (label) => (await db.select().from(things).where(eq(things.label, label)))[0],
    node: async () => (await db.select().from(place))[0].node,
    rows: (text) => db.execute(sql.raw(text)).then((result) => result.rows ?? result[0]),
    nested: (body) => db.transaction((tx) => body(on(tx))),
  });
  const migrationsFolder = join(import.meta.dirname, 'drizzle-migrations', engine);
  return {
    ...on(drizzle),
    migrate: () => (postgres ? migratePg : migrateMySql)(drizzle, { migrationsFolder }),
    serializable: (body) => drizzle.transaction((tx) => body(on(tx)), { isolationLevel: 'serializable' }),
    readOnly: (body) => drizzle.transaction((tx) => body(on(tx)), { accessMode: 'read only' }),
    stream: postgres ? undefined : () => drizzle.select().from(items).orderBy(items.id).iterator(),
    close: () => endPool(pool),
  };
}
