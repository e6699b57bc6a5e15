import { once } from 'node:events';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { beforeAll, describe, expect, it } from 'vitest';
import { ENGINES, installPackages, waitFor } from '../../../tools/servers/index.js';
import { bareSource, collect, leasedConnections, routedSource } from '../../adapters/stand-in/drivers.js';
import { describeOrms } from '../../adapters/stand-in/orm-suite.js';
import { failureOf, nextId } from '../../support/traffic.js';
import { useCluster } from '../../support/use-cluster.js';
import { openMikroOrm, openPgPromise, openSlonik } from './open.js';
import { runRecipe } from './recipes.js';

let require: NodeJS.Require;
beforeAll(async () => {
  require = createRequire(join(await installPackages(import.meta.dirname), 'package.json'));
}, 600_000);

const [mikroOrm, pgPromise, slonik] = [openMikroOrm, openPgPromise, openSlonik].map(
  (open) => (source) => open(source, require),
);

describe.each(ENGINES)("the manual's recipes on %s", (engine) => {
  const fixture = useCluster(engine);
  const forPostgres = [
    { name: 'pg_promise', connect: pgPromise, readOnly: true, streams: true },
    { name: 'slonik', connect: slonik },
  ];
  const { start, closeLater } = describeOrms(engine, fixture, [
    { name: 'mikro', connect: mikroOrm, readOnly: true },
    ...(engine === 'postgres' ? forPostgres : []),
  ]);
  if (engine !== 'postgres') return;

  it("gives Slonik its parsers, errors and a stream's fields, as its own driver does", async () => {
    const scenario = async ({ pool, raw }) => {
      const streamed = [];
      await pool.stream(raw('SELECT 1::int8 AS n'), (stream) => stream.on('data', (row) => streamed.push(row)));
      return {
        streamed,
        parsed: await pool.one(raw("SELECT 1.5 AS n, '{1}'::int8[] AS list, '1 day'::interval AS span")),
        duplicate: (await failureOf(pool.query(raw('INSERT INTO items SELECT * FROM items')))).constructor.name,
      };
    };
    const bare = await scenario(closeLater(await slonik(bareSource(fixture.cluster))));
    expect(bare).toMatchObject({ streamed: [{ fields: [{ name: 'n' }] }], parsed: { list: [1n] } });
    expect(await scenario((await start(slonik)).orm)).toStrictEqual(bare);
  });

  it("tells pg-promise the server's version", async () => {
    const versionOf = ({ database }) => database.task((task) => task.ctx.serverVersion);
    const bare = await versionOf(closeLater(await pgPromise(bareSource(fixture.cluster))));
    expect(bare).toMatch(/^\d+/);
    expect(await versionOf(closeLater(await pgPromise(routedSource(fixture.cluster, fixture.open()))))).toBe(bare);
  });

  it('lets Slonik read while the primary is down', async () => {
    const { orm } = await start(slonik);
    await waitFor(async () => (await orm.node()) !== 'primary');
    fixture.cluster.primary.hop.cut();
    for (let round = 0; round < 3; round++) expect(await orm.node()).toMatch(/^replica/);
  });

  it("runs pg-boss's jobs with the replicas paused, and drops one with its transaction", async () => {
    const db = fixture.open();
    await Promise.all(fixture.cluster.replicas.map((replica) => replica.pauseReplay()));
    const boss = await runRecipe('pg-boss', routedSource(fixture.cluster, db), require);
    const errors = [];
    await boss.on('error', (error) => errors.push(error)).start();
    closeLater({ close: () => boss.stop({ graceful: false }) });
    await boss.createQueue('mail');
    const undone = db.transaction(async () => {
      await boss.send('mail', { to: 'nobody' });
      throw new Error('body');
    });
    expect((await failureOf(undone)).message).toBe('body');
    const id = await boss.send('mail', { to: 'somebody' });
    const worked = [];
    await boss.work('mail', { pollingIntervalSeconds: 0.5 }, async ([job]) => void worked.push(job.data.to));
    await waitFor(async () => (await boss.getJobById('mail', id)).state === 'completed');
    await boss.maintain();
    expect([worked, errors]).toEqual([['somebody'], []]);
  });

  it('copies in and out with pg-copy-streams, and frees the connection of a copy that was destroyed', async () => {
    const { from, to } = require('pg-copy-streams');
    const db = fixture.open();
    const client = await routedSource(fixture.cluster, db).pool().connect();
    const id = nextId();
    await pipeline(Readable.from([`${id}\tcopied\n`]), client.query(from('COPY notes FROM STDIN')));
    const copied = await collect(client.query(to(`COPY (SELECT body FROM notes WHERE id = ${id}) TO STDOUT`)));
    expect(copied.join('')).toBe('copied\n');
    const endless = client.query(to('COPY (SELECT generate_series(1, 50000000)) TO STDOUT'));
    await once(endless, 'readable');
    endless.destroy();
    client.release();
    await waitFor(() => leasedConnections(db) === 0);
  });
});
