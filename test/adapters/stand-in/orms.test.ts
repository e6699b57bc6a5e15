import { describe, expect, it } from 'vitest';
import { ENGINES, waitFor } from '../../../tools/servers/index.js';
import { failureOf, sqlFor } from '../../support/traffic.js';
import { useCluster } from '../../support/use-cluster.js';
import { routedSource } from './drivers.js';
import { describeOrms, newThing } from './orm-suite.js';
import { openDrizzle } from './orms/drizzle.js';
import { openKnex, openKnexOnPool } from './orms/knex.js';
import { openKysely } from './orms/kysely.js';
import { openSequelize } from './orms/sequelize.js';
import { openTypeOrm } from './orms/typeorm.js';

describe.each(ENGINES)('ORMs on %s', (engine) => {
  const fixture = useCluster(engine);
  const postgres = engine === 'postgres';
  const orms = [
    { name: 'kysely', connect: openKysely, streams: true, readOnly: true },
    { name: 'drizzle', connect: openDrizzle, streams: !postgres, readOnly: true },
    { name: 'knex', connect: openKnex, streams: true, readOnly: true },
    { name: 'knex_pool', connect: openKnexOnPool, streams: true, readOnly: true },
    { name: 'typeorm', connect: openTypeOrm, streams: true },
    { name: 'sequelize', connect: openSequelize },
  ];
  const { start } = describeOrms(engine, fixture, orms);

  it("lets Knex's timeout cancel its own statement, and not the one beside it", async () => {
    const { orm } = await start(openKnex);
    const { sleep } = sqlFor(engine);
    const running = async () => (await Promise.all(fixture.cluster.servers.map((s) => s.runningStatements()))).join();
    const neighbour = orm.rows(`SELECT ${sleep(1)} AS slept`);
    const error = await failureOf(orm.knex.raw(`SELECT ${sleep(47)}`).timeout(400, { cancel: true }));
    expect(error.message).toMatch(/^Defined query timeout/);
    await waitFor(async () => !(await running()).includes('(47)'));
    expect(await neighbour).toEqual([{ slept: postgres ? '' : 0 }]);
  });

  it.each(orms.filter(({ name }) => ['knex', 'sequelize', 'typeorm'].includes(name)))(
    'refuses another database in the settings of $name',
    async ({ connect: open }) => {
      const source = routedSource(fixture.cluster, fixture.open());
      const use = async () =>
        await (await open({ ...source, login: { ...source.login, database: 'app_test' } })).node();
      expect((await failureOf(use())).message).toContain('was given the database "app_test"');
    },
  );

  it("counts Sequelize's updated rows as the bare driver does", async () => {
    const { orm } = await start(openSequelize);
    const { label } = await orm.insert(newThing());
    // On MySQL it turns FOUND_ROWS off in the handshake.
    expect(await orm.Thing.update({ label }, { where: { label } })).toEqual([postgres ? 1 : 0]);
  });
});
