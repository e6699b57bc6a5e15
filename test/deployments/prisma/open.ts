import { PrismaPg } from '@prisma/adapter-pg';
import { createMariaDbPool } from 'replicated-db/mysql2';
import { sessionExtension } from 'replicated-db/prisma';

const CREATE = {
  postgres: `CREATE TABLE IF NOT EXISTS prisma_things
    (id serial PRIMARY KEY, label text, at timestamptz(3), big bigint, price decimal(30, 4), doc jsonb)`,
  mysql: `CREATE TABLE IF NOT EXISTS prisma_things
    (id int AUTO_INCREMENT PRIMARY KEY, label text, at datetime(3), big bigint, price decimal(30, 4), doc json)`,
};
export const PATIENT = { maxWait: 30_000, timeout: 30_000 };

/** Without the extension. A source that has no `db` gives Prisma its own driver. */
export function createClient({ engine, pool, login, db, options }, require) {
  const { PrismaClient } = require(`./generated/${engine}/index.js`);
  const { PrismaMariaDb } = require('@prisma/adapter-mariadb');
  const adapter =
    engine === 'postgres'
      ? new PrismaPg(pool(), { disposeExternalPool: true })
      : new PrismaMariaDb(db ? createMariaDbPool(db, options) : login, { disposeExternalPool: true });
  return new PrismaClient({ adapter });
}

export function openPrisma(source, require) {
  const plain = createClient(source, require);
  const prisma = source.db ? plain.$extends(sessionExtension(source.db)) : plain;
  const on = (db) => ({
    insert: (data) => db.thing.create({ data }),
    find: (label) => db.thing.findFirst({ where: { label } }),
    node: async () => (await db.place.findFirst()).node,
    rows: (text) => db.$queryRawUnsafe(text),
    nested: (body) => db.$transaction((tx) => body(on(tx)), PATIENT),
  });
  return {
    ...on(prisma),
    prisma,
    // Prisma Migrate makes its own connection, and never uses the adapter.
    migrate: () => prisma.$executeRawUnsafe(CREATE[source.engine]),
    serializable: (body) => prisma.$transaction((tx) => body(on(tx)), { ...PATIENT, isolationLevel: 'Serializable' }),
    close: () => prisma.$disconnect(),
  };
}
