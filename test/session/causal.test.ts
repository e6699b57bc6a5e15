import { describe, expect, it, vi } from 'vitest';
import { MySqlInspector } from '../../src/engines/mysql/inspector.js';
import { PostgresInspector } from '../../src/engines/postgres/inspector.js';
import { ENGINES, waitFor } from '../../tools/servers/index.js';
import { failureOf, nextId, recordEvents, shares, statusOf, whoAnswers } from '../support/traffic.js';
import { useCluster } from '../support/use-cluster.js';

describe.each(ENGINES)('causal reads on %s', (engine) => {
  const fixture = useCluster(engine);
  const postgres = engine === 'postgres';
  const open = async (options = {}) => {
    const db = fixture.open(options);
    await db.connect();
    return db;
  };
  const insert = (id) => `INSERT INTO notes VALUES (${id}, 'x')`;
  const who = (db, options?) => whoAnswers(db, fixture.cluster, options);
  /** The server that has the row, or `stale`. */
  const find = async (db, id) =>
    (await db.query(`SELECT ${fixture.cluster.nodeSql} AS node FROM notes WHERE id = ${id}`)).rows[0]?.node ?? 'stale';
  const writeThenFind = async (db) => {
    const id = nextId();
    await db.query(insert(id));
    return find(db, id);
  };
  const pauseAll = () => Promise.all(fixture.cluster.replicas.map((replica) => replica.pauseReplay()));
  const replica = expect.stringMatching(/^replica/);
  /** So long that a read which spent it on the paused replica would end the test. */
  const patient = { consistency: { waitMs: 600_000 } };

  it('reads 200 writes back from the one replica that has them, without waiting for the paused one', async () => {
    const db = await open(patient);
    await fixture.cluster.replicas[0].pauseReplay();
    const found = [];
    for (let count = 0; count < 100; count++) found.push(await db.session(() => writeThenFind(db)));
    found.push(...(await Promise.all(Array.from({ length: 100 }, () => db.session(() => writeThenFind(db))))));
    expect(found).toEqual(Array(200).fill('replica2'));
  });

  it('is never stale outside a session, also among concurrent writers', async () => {
    const db = await open();
    await fixture.cluster.replicas[0].pauseReplay();
    const caller = async () => [await writeThenFind(db), await writeThenFind(db), await writeThenFind(db)];
    const found = (await Promise.all(Array.from({ length: 20 }, caller))).flat();
    expect(found.filter((node) => node !== 'replica2' && node !== 'primary')).toEqual([]);
  });

  it('uses the primary while no replica has the write, and the replicas again once they do', async () => {
    const db = await open();
    await pauseAll();
    await db.session(async () => {
      expect(await writeThenFind(db)).toBe('primary');
      expect(await who(db, { consistency: 'eventual' })).toEqual(replica);
      expect(await db.transaction(who, { readOnly: true })).toBe('primary');
      await fixture.cluster.heal();
      await waitFor(
        async () =>
          Object.keys(await shares(db, fixture.cluster, 4))
            .sort()
            .join() === 'replica1,replica2',
      );
    });
  });

  it('keeps sessions apart, on one shared connection and under Promise.all', async () => {
    const db = await open({ pool: { max: 1 } });
    await pauseAll();
    const writer = db.session(() => writeThenFind(db));
    const stranger = db.session(() => writer.then(() => who(db)));
    const forced = db.session(async () => {
      await who(db, { use: 'primary' });
      await db.query('SELECT id FROM items WHERE id = 1 FOR UPDATE');
      await db.transaction((tx) => tx.query('SELECT 1'));
      await failureOf(db.transaction((tx) => tx.query(insert(nextId())).then(() => Promise.reject(new Error('no')))));
      return who(db);
    });
    expect(await Promise.all([writer, stranger, forced])).toEqual(['primary', replica, replica]);
    expect(await db.session(() => who(db))).toEqual(replica);
  });

  it('lets nested sessions see the outer writes, and the outer one theirs', async () => {
    const db = await open();
    await pauseAll();
    const id = nextId();
    await db.session(async () => {
      await db.session(() => db.query(insert(id)));
      expect([await find(db, id), await db.session(() => find(db, id))]).toEqual(['primary', 'primary']);
    });
  });

  it('counts every way to write', async () => {
    const { cluster } = fixture;
    const db = await open({ health: { timeoutMs: 1000, abandonAfterMs: 1000 } });
    if (!postgres) await cluster.primary.admin('SET GLOBAL log_bin_trust_function_creators = 1');
    // Made behind its back, so that only the read-only net can catch the function.
    await cluster.primary.admin(
      postgres
        ? `CREATE PROCEDURE add_note(i int) LANGUAGE sql AS $$ ${insert('i')} $$; CREATE FUNCTION hidden(i int) RETURNS int LANGUAGE sql AS $$ ${insert('i')} RETURNING id $$`
        : `CREATE PROCEDURE add_note(i int) ${insert('i')}; CREATE FUNCTION hidden(i int) RETURNS int DETERMINISTIC BEGIN ${insert('i')}; RETURN i; END`,
    );
    await cluster.caughtUp();
    await pauseAll();
    const ways = {
      returning: (id) => db.query(`${insert(id)} RETURNING id`),
      call: (id) => db.query(`CALL add_note(${id})`),
      transaction: (id) => db.transaction(() => db.transaction(() => db.query(insert(id)))),
      connection: (id) => db.withConnection(() => db.query(insert(id))),
      stream: (id) => db.stream(`${insert(id)} RETURNING id`)[Symbol.asyncIterator](),
      rerouted: (id) => db.query(`SELECT hidden(${id})`),
      ...(postgres && { cte: (id) => db.query(`WITH w AS (${insert(id)} RETURNING id) SELECT * FROM w`) }),
      unknown: async (id) => {
        cluster.primary.hop.dropReplies();
        expect((await failureOf(db.query(insert(id)))).code).toBe('OUTCOME_UNKNOWN');
        await cluster.primary.hop.heal();
      },
    };
    for (const [name, way] of Object.entries(ways)) {
      const id = nextId();
      const found = await db.session(async () => {
        const result = await way(id);
        if (name === 'stream') for await (const _ of result);
        return find(db, id);
      });
      expect(found, name).toBe('primary');
    }
  });

  it('asks for no position after a write that nobody reads, and shares look-ups among readers', async () => {
    const { cluster } = fixture;
    const db = await open({ health: { intervalMs: 600_000, timeoutMs: 600_000 } });
    const lookUps = vi.spyOn((postgres ? PostgresInspector : MySqlInspector).prototype, 'positions');
    try {
      await db.session(() => db.query(insert(nextId())));
      const id = nextId();
      await db.query(insert(id));
      await cluster.caughtUp();
      expect(lookUps).not.toHaveBeenCalled();
      expect(await Promise.all(Array.from({ length: 50 }, () => find(db, id)))).not.toContain('stale');
      expect(lookUps.mock.calls.length).toBeLessThanOrEqual(8);
    } finally {
      lookUps.mockRestore();
    }
  });

  it.runIf(postgres)('holds with synchronous_commit off', async () => {
    const db = await open({ onConnect: (connection) => connection.query('SET synchronous_commit = off') });
    await fixture.cluster.replicas[0].pauseReplay();
    for (let count = 0; count < 50; count++)
      expect(await db.session(() => writeThenFind(db))).toMatch(/primary|replica2/);
  });

  it.runIf(postgres)('proves a replica right after a WAL switch on a quiet server', async () => {
    const db = await open({ consistency: { waitMs: 3000 }, health: { intervalMs: 600_000 } });
    const id = nextId();
    const found = await db.session(async () => {
      await db.query(insert(id));
      await fixture.cluster.primary.admin('SELECT pg_switch_wal()');
      return find(db, id);
    });
    expect(found).toEqual(replica);
  });

  it('carries writes to another instance in a token, whatever address that one uses', async () => {
    const { cluster } = fixture;
    const here = await open({ consistency: { stickyMs: 0 } });
    const there = await open({ consistency: { stickyMs: 0 } });
    const direct = await open({
      replication: {
        ...cluster.config().replication,
        write: { host: 'localhost', port: cluster.primary.directPort, name: 'primary' },
      },
    });
    await pauseAll();
    const id = nextId();
    const token = await here.session((session) => here.query(insert(id)).then(() => session.token()));
    expect(token).toMatch(/^v1~[\w.~-]{20,90}$/);
    expect(encodeURIComponent(token)).toBe(token);
    for (const db of [there, direct]) expect(await db.session(() => find(db, id), { token })).toBe('primary');
    expect(await there.session(() => find(there, id))).toBe('stale');
    const passedOn = await there.session((session) => session.token(), { token });
    expect(await here.session(() => find(here, id), { token: passedOn })).toBe('primary');
    await cluster.replicas[1].resumeReplay();
    await waitFor(async () => (await there.session(() => find(there, id), { token })) === 'replica2');
  });

  it('ignores a damaged token, and bounds one from the far future', async () => {
    const db = await open();
    const token = await db.session((session) => db.query(insert(nextId())).then(() => session.token()));
    await fixture.cluster.caughtUp();
    const [key, , encoded] = token.split('.');
    const future = Buffer.from(Buffer.from(encoded, 'base64url').toString().replace(/-\w+$/, '-999999999999')).toString(
      'base64url',
    );
    for (const bad of [
      '',
      'v9~x',
      "'; DROP TABLE notes; --",
      `${token}!`,
      'v1'.padEnd(100_000, '~'),
      `${key}.pzzzzzzzzz.${future}`,
    ]) {
      await waitFor(async () => (await db.session(() => who(db), { token: bad })) !== 'primary');
    }
  });

  it('shares writes between sessions with one id', async () => {
    const db = await open();
    await pauseAll();
    const id = nextId();
    await failureOf(
      db.session(() => db.query(insert(id)).then(() => Promise.reject(new Error('later'))), { id: 'ann' }),
    );
    expect(await db.session(() => find(db, id), { id: 'ann' })).toBe('primary');
    expect(await db.session(() => db.session(() => find(db, id)), { id: 'ann' })).toBe('primary');
    expect(await db.session(() => find(db, id), { id: 'bob' })).toBe('stale');
  });

  it('without a primary, gives a script the most advanced replica and a session a clear error', async () => {
    const { cluster } = fixture;
    const db = await open({ failover: { waitMs: 300 }, health: { intervalMs: 30 } });
    const events = recordEvents(db);
    await cluster.replicas[0].pauseReplay();
    const early = nextId();
    await db.query(insert(early));
    await waitFor(async () => (await find(db, early)) === 'replica2');
    await cluster.replicas[1].pauseReplay();
    await db.query(insert(nextId()));
    const token = await db.session((session) => db.query(insert(nextId())).then(() => session.token()));
    await cluster.primary.hop.cut();
    await waitFor(() => statusOf(db, 'primary').state === 'blacklisted');
    expect(await shares(db, cluster, 2)).toEqual({ replica2: 2 });
    expect(events('read:unproven')).toEqual([{ node: 'replica2' }, { node: 'replica2' }]);
    expect((await failureOf(db.session(() => who(db), { token }))).code).toBe('NO_NODE_AVAILABLE');
    await cluster.replicas[0].resumeReplay();
    await cluster.replicas[0].caughtUp();
    expect(await db.session(() => who(db), { token })).toBe('replica1');
  });
});
