import { execFile } from 'node:child_process';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { createPool } from 'replicated-db/mysql2';
import { sessionExtension } from 'replicated-db/prisma';
import { beforeAll, describe, expect, it } from 'vitest';
import { ENGINES } from '../../../tools/servers/index.js';
import { bareSource, routedSource } from '../../adapters/stand-in/drivers.js';
import { describeOrms } from '../../adapters/stand-in/orm-suite.js';
import { failureOf, nextId } from '../../support/traffic.js';
import { useCluster } from '../../support/use-cluster.js';
import { generatePrismaClients } from './generate.js';
import { createClient, openPrisma, PATIENT } from './open.js';

const ROOT = join(import.meta.dirname, '../../..');

let installed: Awaited<ReturnType<typeof generatePrismaClients>>;
beforeAll(async () => {
  installed = await generatePrismaClients();
}, 600_000);

/** Gives a function that resolves for all `count` callers at once, so that they go on in one tick. */
function barrier(count: number) {
  let open: () => void;
  const opened = new Promise<void>((resolve) => {
    open = resolve;
  });
  return () => {
    if (--count === 0) open();
    return opened;
  };
}

describe.each(ENGINES)('Prisma on %s', (engine) => {
  const fixture = useCluster(engine);
  const connect = (source) => openPrisma(source, installed.require);
  const { start, spreads, closeLater } = describeOrms(engine, fixture, [{ name: 'prisma', connect }]);
  const quote = (name) => (engine === 'postgres' ? `"${name}"` : name);

  beforeAll(async () => {
    await fixture.cluster.primary.admin(`
      CREATE TABLE ${quote('Author')} (id int PRIMARY KEY, tenant text);
      CREATE TABLE ${quote('Post')} (id int PRIMARY KEY, tenant text, ${quote('authorId')} int);
      INSERT INTO ${quote('Author')} VALUES (1, 'a'), (2, 'a');
      INSERT INTO ${quote('Post')} VALUES (1, 'a', 1), (2, 'b', 1)`);
    await fixture.cluster.caughtUp();
  });

  it('shows each session its own writes when reads, batches and transactions meet in one tick', async () => {
    const { db, orm } = await start(connect);
    const { author } = orm.prisma;
    await spreads(orm);
    await Promise.all(fixture.cluster.replicas.map((replica) => replica.pauseReplay()));
    const [toWrite, toRead] = [barrier(4), barrier(4)];
    const writers = [
      async () => undefined,
      (data) => author.create({ data }),
      (data) => orm.prisma.$transaction([author.count(), author.create({ data })]),
      (data) => orm.prisma.$transaction((tx) => tx.author.create({ data }), PATIENT),
    ];
    const found = writers.map((write) =>
      db.session(async () => {
        const id = nextId();
        await toWrite();
        await write({ id, tenant: 'a' });
        await toRead();
        return (await author.findUnique({ where: { id } })) !== null;
      }),
    );
    expect(await Promise.all(found)).toEqual([false, true, true, true]);
  });

  it('still merges the calls of one scope, and keeps withPrimary apart', async () => {
    const { db, orm } = await start(connect);
    await spreads(orm);
    const sent = [];
    db.on('query', ({ sql, node }) => sql.includes('Author') && sent.push(node === 'primary'));
    const both = () => Promise.all([1, 2].map((id) => orm.prisma.author.findUnique({ where: { id } })));
    const answers = await db.session(() => Promise.all([both(), db.withPrimary(both)]));
    expect(answers.flat().map(({ id }) => id)).toEqual([1, 2, 1, 2]);
    expect(sent.sort()).toEqual([false, true]);
  });

  it('keeps a batch transaction whole when another extension gives each call a scope', async () => {
    const { db, orm } = await start(connect);
    const prisma = orm.prisma
      .$extends({ query: { $allOperations: ({ args, query }) => db.withPrimary(() => query(args)) } })
      .$extends(sessionExtension(db));
    const data = { id: nextId(), tenant: 'a' };
    const error = await failureOf(
      prisma.$transaction([prisma.author.create({ data }), prisma.author.create({ data })]),
    );
    expect(error.code).toBe('P2002');
    expect(await prisma.author.findUnique({ where: { id: data.id } })).toBeNull();
  });

  if (engine === 'postgres') {
    it("keeps a tenant's rows from the others, which Prisma alone does not", async () => {
      const secure = (table) => `ALTER TABLE "${table}" ENABLE ROW LEVEL SECURITY; GRANT ALL ON "${table}" TO PUBLIC;
        CREATE POLICY own ON "${table}" USING (tenant = current_setting('app.tenant', true));`;
      await fixture.cluster.primary.admin(`${secure('Author')} ${secure('Post')}
        CREATE ROLE tenant LOGIN PASSWORD 'tenant'`);
      await fixture.cluster.caughtUp();
      const db = fixture.open({ user: 'tenant', password: 'tenant' });
      const source = routedSource(fixture.cluster, db);
      const asTenants = (read) => {
        const together = barrier(4);
        const ask = (tenant) =>
          db.session(async () => {
            await db.query("SELECT set_config('app.tenant', $1, false)", [tenant]);
            await together();
            return await read();
          });
        return Promise.all(['a', 'b', 'b', 'a'].map(ask));
      };
      const tenantOf = (prisma) => async () => (await prisma.author.findUnique({ where: { id: 1 } }))?.tenant;
      const { prisma } = closeLater(connect(source));
      expect(await asTenants(tenantOf(prisma))).toEqual(['a', undefined, undefined, 'a']);
      const post = { id: 1, tenant: 'a', authorId: 1 };
      expect(await asTenants(() => prisma.author.findUnique({ where: { id: 1 } }).posts())).toEqual([
        [post],
        null,
        null,
        [post],
      ]);
      expect(await asTenants(() => prisma.post.findUnique({ where: { id: 2 } }).author())).toEqual(Array(4).fill(null));

      const plain = createClient(source, installed.require);
      closeLater({ close: () => plain.$disconnect() });
      await plain.$connect();
      expect(new Set(await asTenants(tenantOf(plain))).size).toBe(1);
    });
    return;
  }

  it('reads and writes every type, and fails, as on the mariadb driver', async () => {
    await fixture.cluster.primary.admin(`CREATE TABLE Sample (id bigint unsigned AUTO_INCREMENT PRIMARY KEY, flag boolean,
      \`bit\` bit(1), small smallint, wide int unsigned, big bigint, single float, \`double\` double, price decimal(30, 4),
      \`text\` text, bytes longblob, doc json, mood enum('calm', 'angry'), day date, \`time\` time(3), at datetime(3), \`year\` year,
      tags set('x', 'y') DEFAULT 'x,y', stamp timestamp NULL DEFAULT '2024-01-02 03:04:05')`);
    const data = {
      flag: true,
      bit: true,
      small: -3,
      wide: 2_000_000_000,
      big: -9007199254740993n,
      single: 1.1,
      double: 0.1 + 0.2,
      price: '12345678901234567890.1234',
      text: "it's \\ ? 😀",
      bytes: new Uint8Array([0, 255, 39]),
      doc: { list: [1, null, '"'] },
      mood: 'angry',
      day: new Date('2024-03-31'),
      time: new Date('1970-01-01T23:59:58.120Z'),
      at: new Date('2024-03-31T01:30:00.000Z'),
      year: 2024,
    };
    const failure = (call) => failureOf(call).then(({ code, meta }) => [code, meta?.driverAdapterError?.cause?.kind]);
    const scenario = async ({ prisma }) => {
      await fixture.cluster.primary.admin('TRUNCATE Sample; ALTER TABLE Sample AUTO_INCREMENT = 9007199254740993');
      await fixture.cluster.caughtUp();
      const created = await prisma.sample.create({ data });
      return {
        created,
        empty: await prisma.sample.create({ data: {} }),
        page: await prisma.sample.findMany({
          where: { text: { contains: '?' }, double: data.double },
          take: 5,
          skip: 0,
        }),
        unchanged: await prisma.sample.updateMany({ where: { small: -3 }, data: { small: -3 } }),
        raised: await prisma.sample.update({ where: { id: created.id }, data: { big: { decrement: 2n } } }),
        bound: await prisma.$queryRaw`SELECT ${1} AS whole, ${1.5} AS part, ${2n ** 60n} AS big, ${true} AS flag`,
        sums: await prisma.sample.aggregate({ _sum: { price: true, big: true }, _avg: { small: true }, _count: true }),
        raw: await prisma.$queryRaw`SELECT *, '?' AS mark, ${'a'} AS given, NULL AS nothing FROM Sample ORDER BY id`,
        related: await prisma.author.findUnique({ where: { id: 1 }, include: { posts: true } }),
        duplicate: await failure(prisma.sample.create({ data: { id: created.id } })),
        missing: await failure(prisma.$queryRaw`SELECT * FROM nowhere`),
      };
    };
    const bare = await scenario(closeLater(connect(bareSource(fixture.cluster))));
    expect(bare).toMatchObject({ created: { id: 9007199254740993n, text: data.text }, page: { length: 1 } });
    expect(await scenario((await start(connect)).orm)).toStrictEqual(bare);
  });

  it('keeps few prepared statements on a connection', async () => {
    const { prisma } = closeLater(
      connect(routedSource(fixture.cluster, fixture.open({ pool: { max: 1 } }), { use: 'primary' })),
    );
    for (let index = 0; index < 200; index++) await prisma.$queryRawUnsafe(`SELECT ${index}`);
    const [{ Value }] = await fixture.cluster.primary.admin("SHOW GLOBAL STATUS LIKE 'Prepared_stmt_count'");
    expect(Number(Value)).toBe(64);
  });

  it('refuses a mysql2 pool, whose results the adapter would misread', async () => {
    const { PrismaClient } = installed.require('./generated/mysql/index.js');
    const { PrismaMariaDb } = installed.require('@prisma/adapter-mariadb');
    const prisma = new PrismaClient({ adapter: new PrismaMariaDb(createPool(fixture.open()).promise()) });
    expect((await failureOf(prisma.author.findMany())).message).toContain('createMariaDbPool');
  });
});

it('has types that fit the generated client', async () => {
  await writeFile(
    join(installed.cwd, 'usage.ts'),
    `import { PrismaMariaDb } from '@prisma/adapter-mariadb';
    import { createMariaDbPool } from '${ROOT}/src/adapters/mysql2/index.js';
    import { sessionExtension } from '${ROOT}/src/adapters/prisma/index.js';
    import { PrismaClient } from './generated/mysql/index.js';
    declare const db: Parameters<typeof sessionExtension>[0];
    const prisma = new PrismaClient({ adapter: new PrismaMariaDb(createMariaDbPool(db)) }).$extends(sessionExtension(db));
    export const posts: Promise<{ tenant: string }[] | null> = prisma.author.findUnique({ where: { id: 1 } }).posts();
    // @ts-expect-error
    prisma.nothing;`,
  );
  const compilerOptions = { noEmit: true, rootDir: '/', typeRoots: [join(ROOT, 'node_modules/@types')] };
  const tsconfig = { extends: join(ROOT, 'tsconfig.json'), compilerOptions, include: ['usage.ts'] };
  await writeFile(join(installed.cwd, 'tsconfig.json'), JSON.stringify(tsconfig));
  const { stdout } = await promisify(execFile)('npx', ['tsc', '-p', installed.cwd], { cwd: ROOT }).catch(
    (error) => error,
  );
  expect(stdout).toBe('');
});
