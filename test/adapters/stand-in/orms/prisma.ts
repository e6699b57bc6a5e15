import { createRequire } from 'node:module';
import { PrismaPg } from '@prisma/adapter-pg';

const CREATE = `CREATE TABLE IF NOT EXISTS prisma_things
  (id serial PRIMARY KEY, label text, at timestamptz(3), big bigint, price decimal(30, 4), doc jsonb)`;
const PATIENT = { maxWait: 30_000, timeout: 30_000 };

export function openPrisma({ pool }, clientEntry) {
  const { PrismaClient } = createRequire(import.meta.url)(clientEntry);
  const prisma = new PrismaClient({ adapter: new PrismaPg(pool(), { disposeExternalPool: true }) });
  const on = (db) => ({
    insert: (data) => db.thing.create({ data }),
    find: (label) => db.thing.findFirst({ where: { label } }),
    node: async () => (await db.place.findFirst()).node,
    rows: (text) => db.$queryRawUnsafe(text),
    nested: (body) => db.$transaction((tx) => body(on(tx)), PATIENT),
  });
  return {
    ...on(prisma),
    // Prisma Migrate makes its own connection, and never uses the adapter.
    migrate: () => prisma.$executeRawUnsafe(CREATE),
    serializable: (body) => prisma.$transaction((tx) => body(on(tx)), { ...PATIENT, isolationLevel: 'Serializable' }),
    close: () => prisma.$disconnect(),
  };
}
