import { cp, symlink } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { Registry } from 'prom-client';
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { makeFolder } from '../../tools/servers/host/folders.js';
import { ENGINES } from '../../tools/servers/index.js';
import { cookieFrom } from '../adapters/http/apps.js';
import { nextId, whoAnswers } from '../support/traffic.js';
import { useCluster } from '../support/use-cluster.js';
import { builtPackage } from './built.js';
import { ROOT } from './run.js';

/** The entry points of one more loaded copy of the package, as a bundler makes them. */
async function loadCopy() {
  const folder = await makeFolder('copy');
  for (const name of ['dist', 'package.json'])
    await cp(join(await builtPackage(), name), join(folder, name), { recursive: true });
  await symlink(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  const require = createRequire(join(folder, 'package.json'));
  return (entry = '') => require(`replicated-db${entry}`);
}

let one: Awaited<ReturnType<typeof loadCopy>>;
let other: typeof one;

beforeAll(async () => {
  [one, other] = [await loadCopy(), await loadCopy()];
  expect(one().ReplicatedDatabase).not.toBe(other().ReplicatedDatabase);
});

describe.each(ENGINES)('a database on %s, with the adapters of another copy of the package', (engine) => {
  const fixture = useCluster(engine, { replicas: 1 });
  const options = (name: string) => ({
    ...fixture.cluster.config(),
    name,
    pools: { read: { maxLagMs: 600_000 } },
    health: { timeoutMs: 20_000 },
  });
  const open = async (copy, name = 'main', more = {}) => {
    const db = new (copy().ReplicatedDatabase)({ ...options(name), ...more });
    onTestFinished(() => db.close());
    await db.connect();
    return db;
  };
  const insert = (id = nextId()) => `INSERT INTO notes VALUES (${id}, 'x')`;
  const poolOf = (copy, db) =>
    engine === 'postgres' ? copy('/pg').createPool(db) : copy('/mysql2').createPool(db).promise();

  it.each([false, true])(
    "serves requests, nested sessions included, beside the other's own database (pinReplica: %s)",
    async (pinReplica) => {
      const dbs = [
        await open(one, 'a', { routing: { pinReplica } }),
        await open(other, 'b', { routing: { pinReplica } }),
      ];
      await fixture.cluster.replicas[0].pauseReplay();
      const handler = other('/http').wrapFetch(dbs, async (request) => {
        if (request.method === 'POST') await dbs[0].session(() => poolOf(other, dbs[0]).query(insert()));
        await one('/http').sessionOf(request).token();
        const who = (db) =>
          whoAnswers(db, fixture.cluster).then(() => db.session(() => whoAnswers(db, fixture.cluster)));
        return Response.json(await Promise.all(dbs.map(who)));
      });
      const send = (init = {}) => handler(new Request('http://127.0.0.1/', init));
      const headers = cookieFrom(await send({ method: 'POST' }));
      expect(await (await send({ headers })).json()).toEqual(['primary', 'replica1']);
      expect(await (await send()).json()).toEqual(['replica1', 'replica1']);
    },
  );

  it("runs a stand-in's settings and transactions, and joins the database's own", async () => {
    const db = await open(one);
    const pool = poolOf(other, db);
    const [kept, undone, joined] = [nextId(), nextId(), nextId()];
    const client = await (engine === 'postgres' ? pool.connect() : pool.getConnection());
    const setting = engine === 'postgres' ? 'SET lock_timeout = 9000' : 'SET lock_wait_timeout = 9';
    for (const sql of [setting, 'BEGIN', insert(kept), 'COMMIT', 'BEGIN', insert(undone), 'ROLLBACK', 'SELECT 1'])
      await client.query(sql);
    client.release();
    const failing = db.transaction(() => pool.query(insert(joined)).then(() => Promise.reject(new Error('undo'))));
    await expect(failing).rejects.toThrow('undo');
    const { rows } = await db.query(`SELECT id FROM notes WHERE id IN (${kept}, ${undone}, ${joined})`);
    expect(rows.map(({ id }) => Number(id))).toEqual([kept]);
  });

  it("takes the other's sql tag, and throws errors that the other's class knows", async () => {
    const db = await open(one);
    const { sql, ReplicatedDatabaseError } = other();
    expect((await db.query(sql`SELECT id FROM items WHERE id = ${1}`)).rows).toHaveLength(1);
    const error = await db.withReplica(() => db.query(insert()), { preventWrites: true }).catch((thrown) => thrown);
    expect([error instanceof ReplicatedDatabaseError, error.code]).toEqual([true, 'WRITE_PREVENTED']);
  });

  it('shares a registry of metrics, shards and a sharedDatabase', async () => {
    const create = () =>
      new (one().ShardedDatabase)({ ...options('sharded'), shards: { eu: fixture.cluster.config() } });
    const shards = one('/next').sharedDatabase(engine, create);
    expect(other('/next').sharedDatabase(engine, create)).toBe(shards);
    const handler = other('/http').wrapFetch(
      shards,
      async () => Response.json((await shards.query('SELECT 7 AS n')).rows),
      { shard: () => 'eu' },
    );
    expect(await (await handler(new Request('http://127.0.0.1/'))).json()).toEqual([{ n: 7 }]);
    const registry = new Registry();
    other('/prometheus').registerMetrics(shards, registry);
    one('/prometheus').registerMetrics(await open(other, 'plain'), registry);
    expect(await registry.metrics()).toMatch(/database="sharded[\s\S]*database="plain"/);
    await shards.close();
    expect(other('/next').sharedDatabase(engine, create)).not.toBe(shards);
  });
});
