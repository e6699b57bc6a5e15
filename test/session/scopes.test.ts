import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import PQueue from 'p-queue';
import { describe, expect, it } from 'vitest';
import { coreOf } from '../../src/database/core-registry.js';
import { ENGINES, waitFor } from '../../tools/servers/index.js';
import { failureOf, nextId, whoAnswers } from '../support/traffic.js';
import { useCluster } from '../support/use-cluster.js';

function gate() {
  let open = () => {};
  const opened = new Promise<void>((resolve) => {
    open = resolve;
  });
  return { open, opened };
}

describe.each(ENGINES)('what one caller passes to another on %s', (engine) => {
  const fixture = useCluster(engine);
  const postgres = engine === 'postgres';
  const open = async (options = {}) => {
    const db = fixture.open({ pools: { read: { maxLagMs: 600_000 } }, health: { timeoutMs: 20_000 }, ...options });
    await db.connect();
    return db;
  };
  const insert = (db, id) => db.query(`INSERT INTO notes VALUES (${id}, 'x')`);
  const sees = async (db, id, options?) =>
    (await db.query(`SELECT id FROM notes WHERE id = ${id}`, [], options)).rowCount === 1;
  const stored = async (...ids) =>
    (await fixture.cluster.primary.admin(`SELECT id FROM notes WHERE id IN (${ids}) ORDER BY id`)).map(({ id }) => id);
  const who = (db) => whoAnswers(db, fixture.cluster);
  const replica = expect.stringMatching(/^replica/);
  const pauseAll = () => Promise.all(fixture.cluster.replicas.map((each) => each.pauseReplay()));
  const setTenant = (db) => db.query(postgres ? "SET TIME ZONE 'Etc/GMT-7'" : "SET time_zone = '+07:00'");
  const hasTenant = async (db) =>
    /7/.test((await db.query(`SELECT ${postgres ? "current_setting('TimeZone')" : '@@time_zone'} AS v`)).rows[0].v);
  const fail = () => Promise.reject(new Error('body'));

  it('keeps a fresh or bound job out of the transaction of the caller whose job started it', async () => {
    const db = await open();
    const queue = new PQueue({ concurrency: 1 });
    const [running, queued] = [gate(), gate()];
    const [fresh, bound, own] = [nextId(), nextId(), nextId()];
    const first = db.session(async () => {
      await setTenant(db);
      await db.transaction(async () => {
        await queue.add(async () => {
          running.open();
          await queued.opened;
        });
        await queue.add(db.bind(() => insert(db, own)));
        await queue.onIdle();
        await fail();
      });
    });
    await running.opened;
    const job = (id) => insert(db, id).then(() => hasTenant(db));
    const others = Promise.all([
      queue.add(() => db.session(() => job(fresh), { fresh: true })),
      queue.add(db.bind(() => job(bound))),
    ]);
    queued.open();
    expect((await failureOf(first)).message).toBe('body');
    expect(await others).toEqual([false, false]);
    expect(await stored(fresh, bound, own)).toEqual([fresh, bound]);
  });

  it('gives a session under an ended session or transaction its writes, and nothing else', async () => {
    const db = await open();
    await pauseAll();
    const id = nextId();
    const capture = () => db.bind((body) => body());
    const underEnded = await db.withReplica(
      () =>
        db.session(async () => {
          await setTenant(db);
          await db.withPrimary(() => insert(db, id));
          expect(await db.session(() => hasTenant(db))).toBe(true);
          return capture();
        }),
      { preventWrites: true },
    );
    expect(await underEnded(() => hasTenant(db))).toBe(true);
    await underEnded(() =>
      db.session(async () => {
        expect([await sees(db, id), await hasTenant(db)]).toEqual([true, false]);
        await insert(db, nextId());
      }),
    );

    const [kept, undone] = [nextId(), nextId()];
    await db.session(async () => {
      await setTenant(db);
      let underRolledBack: ReturnType<typeof capture> = capture();
      await failureOf(
        db.transaction(() => {
          underRolledBack = capture();
          return fail();
        }),
      );
      expect(await underRolledBack(() => db.session(() => insert(db, kept).then(() => hasTenant(db))))).toBe(false);
      expect(await sees(db, kept)).toBe(true);
    });

    // What is entered after the end belongs to a caller who is still there.
    await failureOf(underEnded(() => db.transaction(() => db.session(() => insert(db, undone)).then(fail))));
    expect(await stored(kept, undone)).toEqual([kept]);
    const underIdle = await db.session(capture);
    expect(await underIdle(() => db.withPrimary(() => db.session(() => who(db))))).toBe('primary');
  });

  it('shows a script its writes across the edge of a session, and keeps sessions apart', async () => {
    const db = await open();
    await pauseAll();
    const [inside, outside] = [nextId(), nextId()];
    await db.session(() => insert(db, inside));
    expect([await sees(db, inside), await db.session(() => who(db))]).toEqual([true, replica]);
    await insert(db, outside);
    expect(await db.session(() => sees(db, outside))).toBe(true);
    expect(await db.session(() => who(db), { fresh: true })).toEqual(replica);
    await fixture.cluster.heal();
    await waitFor(async () => (await db.session(() => who(db))) !== 'primary');
  });

  it('counts a write that was heard of, or that came after the token, for other sessions', async () => {
    await pauseAll();
    const [heard, late] = [nextId(), nextId()];
    const db = await open();
    await db.session(
      async () => {
        await fixture.cluster.primary.admin(`INSERT INTO notes VALUES (${heard}, 'x')`);
        expect(await sees(db, heard)).toBe(false);
        coreOf(db).sessionHost.instance.heardOfWrite('primary');
        expect(await sees(db, heard)).toBe(true);
      },
      { cache: true },
    );
    expect([await sees(db, heard), await db.session(() => sees(db, heard), { fresh: true })]).toEqual([true, true]);

    const other = await open();
    await other.session(() => {
      coreOf(other).scope.session?.tokenSent();
      return insert(other, late);
    });
    expect(await other.session(() => sees(other, late), { fresh: true })).toBe(true);

    // Others' writes are no reason to fail a read.
    fixture.cluster.primary.hop.cut();
    await waitFor(() => other.status().nodes[0].state !== 'up');
    expect(await other.session(() => who(other))).toEqual(replica);
  });

  it('gives a token that is taken inside a transaction the commit', async () => {
    const [web, worker] = [await open(), await open()];
    await pauseAll();
    const ways = {
      beforeTheWrite: (id) =>
        web.session((session) => web.transaction(() => session.token().then((t) => insert(web, id).then(() => t)))),
      inAnInnerSession: (id) => web.transaction(() => insert(web, id).then(() => web.session((own) => own.token()))),
      ofAnOuterSession: (id) =>
        web.session((outer) => web.session(() => web.transaction(() => insert(web, id).then(() => outer.token())))),
    };
    for (const [way, take] of Object.entries(ways)) {
      const id = nextId();
      const token = await take(id);
      expect([way, await worker.session(() => sees(worker, id), { token })]).toEqual([way, true]);
    }
  });

  it.each(['causal', 'sticky', 'eventual'])('%s: never lets pinned reads go back in time', async (mode) => {
    const { cluster } = fixture;
    const [ahead, behind] = cluster.replicas;
    const db = await open({ routing: { pinReplica: true }, consistency: { mode } });
    const id = nextId();
    await behind.pauseReplay();
    await cluster.primary.admin(`INSERT INTO notes VALUES (${id}, 'x')`);
    await cluster.caughtUp();
    for (let round = 0; round < 2; round++) {
      await db.session(async () => {
        expect([await sees(db, id, { use: 'primary' }), await sees(db, id)]).toEqual([true, true]);
      });
    }
    const onAhead = (body) =>
      waitFor(() => db.session(async (session) => (await who(db)) === ahead.name && body(session).then(() => true)));
    const seen: boolean[] = [];
    await onAhead(async (session) => {
      session.nextReplica();
      seen.push(await sees(db, id), await db.session(() => sees(db, id)));
    });
    await onAhead(async () => {
      ahead.hop.cut();
      seen.push(await sees(db, id));
      await behind.resumeReplay();
      await waitFor(async () => (await who(db)) === behind.name);
    });
    expect(seen).toEqual([true, true, true]);
  });

  it('obeys options that stand in place of the values', async () => {
    const db = await open();
    const sql = `SELECT ${fixture.cluster.nodeSql} AS node, 'why?' AS question`;
    expect((await db.query(sql, { use: 'primary' })).rows[0].node).toBe('primary');
    expect(
      (
        await db
          .stream(sql, { use: 'primary' })
          .next()
          .then(({ value }) => value)
      )?.node,
    ).toBe('primary');
    expect((await failureOf(db.query(sql, { use: 'primary', timeout: 1 }))).code).toBe('INVALID_ARGUMENT');
    if (postgres) return;
    const named = await open({ driverOptions: { namedPlaceholders: true } });
    expect((await named.query('SELECT :use AS v', { use: 'x' })).rows).toEqual([{ v: 'x' }]);
  });

  it('leaves nothing of withConnection on the connection, whatever set it', async () => {
    const db = await open({ pool: { max: 1 } });
    await db.query(
      postgres
        ? "CREATE PROCEDURE enter() LANGUAGE sql AS $$ SELECT set_config('TimeZone', 'Etc/GMT-7', false) $$"
        : "CREATE PROCEDURE enter() SET time_zone = '+07:00'",
    );
    expect(await db.withConnection(() => db.query('CALL enter()').then(() => hasTenant(db)))).toBe(true);
    expect(await db.withPrimary(() => hasTenant(db))).toBe(false);
  });

  it.runIf(!postgres)('refuses a write after an implicit commit, and lets further DDL run', async () => {
    const db = await open();
    const [before, after] = [nextId(), nextId()];
    await db.transaction(async () => {
      await db.query('CREATE TABLE scratch (a int)');
      await db.query('ALTER TABLE scratch ADD COLUMN b int');
    });
    const error = await failureOf(
      db.transaction(() => Promise.all([insert(db, before), db.query('TRUNCATE scratch'), insert(db, after)])),
    );
    expect(error).toMatchObject({ code: 'TRANSACTION_LOST', message: expect.stringContaining('TRUNCATE') });
    expect(await stored(before, after)).toEqual([before]);
    await db.transaction(() => insert(db, after));
  });

  it.runIf(!postgres)('keeps the writes after an implicit commit together, if none came before it', async () => {
    const db = await open();
    const [kept, undone] = [nextId(), nextId()];
    await db.transaction(() => Promise.all([db.query('CREATE TABLE staging (a int)'), insert(db, kept)]));
    const refill = async () => {
      await db.query('TRUNCATE staging');
      await insert(db, undone);
      throw new Error('changed its mind');
    };
    expect((await failureOf(db.transaction(refill))).message).toBe('changed its mind');
    expect(await stored(kept, undone)).toEqual([kept]);
  });

  it('runs a line of nested transactions in order, each in its own async context', async () => {
    const db = await open();
    const storage = new AsyncLocalStorage();
    const indexes = Array.from({ length: 200 }, (_, index) => index);
    const order: unknown[] = [];
    const nested = (index) => storage.run(index, () => db.transaction(() => order.push(storage.getStore())));
    await db.transaction(() => Promise.all(indexes.map(nested)));
    expect(order).toEqual(indexes);

    const impatient = await open({ pool: { acquireTimeoutMs: 300 } });
    await impatient.transaction(async () => {
      const slow = gate();
      const running = impatient.transaction(() => slow.opened);
      await nextTurn();
      expect((await failureOf(impatient.query('SELECT 1'))).code).toBe('POOL_TIMEOUT');
      slow.open();
      await running;
    });
  });
});
