import { afterEach, beforeAll, describe, expect, it } from 'vitest';
import { type Engine, waitFor } from '../../../tools/servers/index.js';
import { failureOf, nextId } from '../../support/traffic.js';
import type { ClusterFixture } from '../../support/use-cluster.js';
import { bareSource, collect, leasedConnections, routedSource } from './drivers.js';

export const newThing = () => ({
  label: `it's \\ thing ${nextId()}`,
  at: new Date('2024-03-31T01:30:00.123Z'),
  big: 9007199254740993n,
  price: '12345678901234567890.1234',
  doc: { list: [1, 'two', null], nested: { quote: '"' } },
});

/** Defines the tests that every ORM must pass. Each `connect` wraps its ORM in the same few functions. */
export function describeOrms(engine: Engine, fixture: ClusterFixture, orms) {
  const postgres = engine === 'postgres';
  const opened = [];
  const start = async (connect, options?) => {
    const db = fixture.open();
    await db.connect();
    const orm = await connect(routedSource(fixture.cluster, db, options));
    opened.push(orm);
    return { db, orm };
  };
  const nodesOf = async (orm, count = 6) => {
    const nodes = new Set();
    for (let index = 0; index < count; index++) nodes.add(await orm.node());
    return [...nodes].sort();
  };
  const spreads = (orm) => waitFor(async () => (await nodesOf(orm)).join() === 'replica1,replica2');

  beforeAll(async () => {
    const { cluster } = fixture;
    // Each server has its own name in `place`. A MariaDB view cannot read a variable.
    const select = `SELECT ${cluster.nodeSql} AS node`;
    if (postgres) await cluster.primary.admin(`CREATE VIEW place AS ${select}`);
    else for (const server of cluster.servers) await server.admin(`SET sql_log_bin = 0; CREATE TABLE place ${select}`);
    await cluster.caughtUp();
  });
  afterEach(() => Promise.all(opened.splice(0).map((orm) => orm.close())));

  describe.each(orms)('$name', ({ name, connect, streams, readOnly }) => {
    const stored = async () =>
      (await fixture.cluster.primary.admin(`SELECT label FROM ${name}_things ORDER BY id`)).map(({ label }) => label);

    // The other tests use its table.
    beforeAll(async () => {
      const { orm } = await start(connect, { use: 'primary' });
      await orm.migrate();
      await fixture.cluster.caughtUp();
    });

    it('has run its migration, and finds it done while the replicas are paused', async () => {
      await Promise.all(fixture.cluster.replicas.map((replica) => replica.pauseReplay()));
      const { db, orm } = await start(connect, { use: 'primary' });
      await orm.migrate();
      expect(await stored()).toEqual([]);
      expect(await nodesOf(orm)).toEqual(['primary']);
      await waitFor(() => leasedConnections(db) === 0);
    });

    it('spreads reads over both replicas, and obeys the scopes of callers side by side', async () => {
      const { db, orm } = await start(connect);
      await spreads(orm);
      const asked = Array.from({ length: 12 }, (_, index) =>
        index % 2 ? db.withPrimary(() => nodesOf(orm, 2)) : db.withReplica(() => nodesOf(orm, 2)),
      );
      for (const [index, nodes] of (await Promise.all(asked)).entries()) {
        if (index % 2) expect(nodes).toEqual(['primary']);
        else expect(nodes).not.toContain('primary');
      }
      const before = await stored();
      await failureOf(db.withReplica(async () => await orm.insert(newThing()), { preventWrites: true }));
      expect(await stored()).toEqual(before);
    });

    it('sees its own insert with the replicas paused, while another session stays on them', async () => {
      const { db, orm } = await start(connect);
      await spreads(orm);
      await Promise.all(fixture.cluster.replicas.map((replica) => replica.pauseReplay()));
      const [alone, committed, outside] = [newThing(), newThing(), newThing()];
      await db.session(async () => {
        await orm.insert(alone);
        expect(await orm.find(alone.label)).toMatchObject({ label: alone.label });
      });
      await db.session(async () => {
        await orm.serializable(async (tx) => await tx.insert(committed));
        expect(await orm.find(committed.label)).toMatchObject({ label: committed.label });
      });
      expect(await db.session(async () => await orm.find(alone.label))).toBeFalsy();
      await orm.insert(outside);
      expect(await orm.find(outside.label)).toMatchObject({ label: outside.label });
    });

    it('commits, rolls back and nests, at the isolation level that was asked for', async () => {
      const { db, orm } = await start(connect);
      const before = await stored();
      const [a, b, c, d, e] = Array.from({ length: 5 }, newThing);
      const failAfter = (thing) => async (tx) => {
        await tx.insert(thing);
        throw new Error('body');
      };
      await orm.serializable(async (tx) => {
        await tx.insert(a);
        expect((await failureOf(tx.nested(failAfter(b)))).message).toBe('body');
        await tx.nested(async (inner) => await inner.insert(c));
        await tx.insert(d);
        expect(await tx.node()).toBe('primary');
        expect(await stored()).toEqual(before);
        const level = async () =>
          postgres
            ? (await tx.rows("SELECT current_setting('transaction_isolation') AS level"))[0].level
            : (await fixture.cluster.primary.admin('SELECT * FROM information_schema.innodb_trx'))[0]
                ?.trx_isolation_level;
        // MariaDB refreshes that table only after it has gone unread for 100 ms.
        await expect.poll(level, { interval: 150, timeout: 10_000 }).toMatch(/^serializable$/i);
      });
      expect((await failureOf(orm.serializable(failAfter(e)))).message).toBe('body');
      expect(await stored()).toEqual([...before, a.label, c.label, d.label]);
      await waitFor(() => leasedConnections(db) === 0);
    });

    if (readOnly) {
      it('runs a read-only transaction on one replica', async () => {
        const { orm } = await start(connect);
        await spreads(orm);
        expect((await orm.readOnly(nodesOf)).join()).toMatch(/^replica\d$/);
      });
    }

    if (streams) {
      it('streams, and frees the connection when the reader leaves early', async () => {
        const { db, orm } = await start(connect);
        const ids = (await collect(orm.stream())).map(({ id }) => id);
        expect(ids).toEqual(Array.from({ length: 1000 }, (_, index) => index + 1));
        for await (const _ of orm.stream()) break;
        await waitFor(() => leasedConnections(db) === 0);
        await spreads(orm);
      });
    }

    it('returns the same dates, big numbers and JSON as on the bare driver', async () => {
      const { orm } = await start(connect);
      const bare = await connect(bareSource(fixture.cluster));
      opened.push(bare);
      const [ours, theirs] = [newThing(), newThing()];
      await orm.insert(ours);
      await bare.insert(theirs);
      await fixture.cluster.caughtUp();
      const valuesOf = ({ at, big, price, doc }) => ({ at, big, price, doc });
      const expected = valuesOf(await bare.find(theirs.label));
      expect(expected).toMatchObject({ at: theirs.at });
      expect(String(expected.price)).toBe(theirs.price);
      expect(valuesOf(await bare.find(ours.label))).toStrictEqual(expected);
      // Often enough for the statement to be prepared and pipelined.
      for (let round = 0; round < 3; round++) {
        const found = await Promise.all(Array.from({ length: 8 }, () => orm.find(theirs.label)));
        for (const row of found) expect(valuesOf(row)).toStrictEqual(expected);
      }
    });

    it('loses a replica with no failed read', async () => {
      const { orm } = await start(connect);
      await spreads(orm);
      const answers = [];
      const read = async () => {
        while (answers.length < 160) {
          if (answers.push(await orm.node()) === 40) fixture.cluster.replicas[0].hop.cut();
        }
      };
      await Promise.all(Array.from({ length: 6 }, read));
      expect(answers.slice(0, 40)).toContain('replica1');
      expect(new Set(answers.slice(-40))).toEqual(new Set(['replica2']));
    });
  });

  const closeLater = (orm) => opened[opened.push(orm) - 1];
  return { start, spreads, closeLater };
}
