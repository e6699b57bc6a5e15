import { describe, expect, it, onTestFinished } from 'vitest';
import { RoundTripCounter } from '../../tools/bench/round-trips.js';
import { ENGINES, startHop, waitFor } from '../../tools/servers/index.js';
import { failureOf, nextId, recordEvents, sqlFor, whoAnswers } from '../support/traffic.js';
import { useCluster } from '../support/use-cluster.js';

describe.each(ENGINES)('what shares a flight on %s', (engine) => {
  const fixture = useCluster(engine);
  const postgres = engine === 'postgres';
  const { p } = sqlFor(engine);
  const setTenant = postgres ? "SELECT set_config('app.tenant', $1, false)" : 'SET max_join_size = ?';
  const tenantSql = postgres ? "current_setting('app.tenant', true)" : '@@max_join_size';
  const TENANT = 1_000_000;
  const readTenant = async (db) => Number((await db.query(`SELECT ${tenantSql} AS tenant`)).rows[0].tenant);
  const readItem = (db) => db.query(`SELECT name FROM items WHERE id = ${p(1)}`, [1]);
  const insertNote = (db, id: number) => db.query(`INSERT INTO notes VALUES (${p(1)}, '')`, [id]);
  const readNote = (db, id: number) => db.query(`SELECT id FROM notes WHERE id = ${p(1)}`, [id]);
  const counted = async (options = {}) => {
    const counter = new RoundTripCounter();
    onTestFinished(() => counter.close());
    const db = fixture.open({ ...(await counter.relayAll(fixture.cluster.config())), ...options });
    await db.connect();
    return { db, count: (work) => counter.count(work) };
  };

  describe('round trips', () => {
    it('takes one for a read, and one for each statement of a session with a new tenant', async () => {
      const { db, count } = await counted({ pool: { max: 1 } });
      expect(await count(() => readItem(db))).toBe(1);
      const session = (run: number) =>
        db.session(async () => {
          await db.query(setTenant, [TENANT + run]);
          for (let read = 0; read < 3; read++) expect(await readTenant(db)).toBe(TENANT + run);
        });
      expect(await count(session)).toBe(4);
    });

    it('takes two for a write and a read of it on a replica, in a session or outside', async () => {
      const { db, count } = await counted({ consistency: { waitMs: 10_000 } });
      const writeThenRead = async () => {
        const id = nextId();
        await insertNote(db, id);
        expect(await readNote(db, id)).toMatchObject({ rows: [{ id }], node: expect.stringContaining('replica') });
      };
      expect(await count(() => db.session(writeThenRead))).toBe(2);
      expect(await count(writeThenRead)).toBe(2);
    });

    it('takes three for BEGIN, read, update and COMMIT, and one more to read it on a replica', async () => {
      const { db, count } = await counted({ consistency: { waitMs: 10_000 } });
      const transaction = () =>
        db.transaction(
          async () => {
            await readItem(db);
            await insertNote(db, nextId());
          },
          { isolation: 'repeatable read' },
        );
      expect(await count(transaction)).toBe(3);
      expect(await count(() => transaction().then(() => readItem(db)))).toBe(4);
    });

    it('takes one for each statement of a read-only transaction, and none for an empty one', async () => {
      const { db, count } = await counted();
      const body = async () => {
        await db.query(postgres ? "SELECT set_config('app.tenant', '7', true)" : 'SELECT 1');
        await readItem(db);
      };
      expect(await count(() => db.transaction(body, { readOnly: true }))).toBe(2);
      expect(await count(() => db.transaction(() => undefined))).toBe(0);
      await waitFor(() => db.status().nodes.every(({ connections }) => connections.busy === 0));
    });
  });

  describe('BEGIN', () => {
    it('holds for the read that goes with it', async () => {
      const db = fixture.open();
      const id = nextId();
      const body = async () => {
        expect((await readNote(db, id)).rows).toEqual([]);
        await fixture.cluster.primary.admin(`INSERT INTO notes VALUES (${id}, '')`);
        expect((await readNote(db, id)).rows).toEqual([]);
      };
      await db.transaction(body, { isolation: 'repeatable read' });
    });

    it.each(['write', 'read'])('lets no write run when it fails, with a %s first', async (first) => {
      const { cluster } = fixture;
      // Servers refuse a BEGIN only in rare moments, so this one is misspelt on its way.
      const [word, typo] = postgres ? ['BEGIN', 'BEGUN'] : ['START', 'SMART'];
      const onConnect = ({ native }) => {
        const query = native.query.bind(native);
        native.query = (text, ...rest) => {
          if (typeof text === 'string') return query(text.replace(word, typo), ...rest);
          for (const key of ['text', 'sql'])
            if (typeof text[key] === 'string') text[key] = text[key].replace(word, typo);
          return query(text, ...rest);
        };
      };
      const db = fixture.open({ onConnect });
      await readItem(db);
      const id = nextId();
      const errors: { code: string }[] = [];
      const failure = await failureOf(
        db.transaction(async () => {
          const statements = first === 'read' ? [readItem(db), insertNote(db, id)] : [insertNote(db, id)];
          for (const statement of statements.map(failureOf)) errors.push(await statement);
          errors.push(await failureOf(insertNote(db, id)));
        }),
      );
      expect(errors[0].code).toMatch(/42601|ER_PARSE_ERROR/);
      expect([...errors.slice(1), failure].every(({ code }) => code === 'TRANSACTION_LOST')).toBe(true);
      expect(await cluster.primary.admin(`SELECT id FROM notes WHERE id = ${id}`)).toEqual([]);
    });

    it.each(['write', 'read'])('moves to another connection if its own has died, with a %s first', async (first) => {
      const { cluster } = fixture;
      const db = fixture.open();
      const id = nextId();
      await db.transaction(async () => {
        cluster.primary.hop.resetOpen();
        if (first === 'read') await readItem(db);
        await insertNote(db, id);
      });
      expect(await cluster.primary.admin(`SELECT id FROM notes WHERE id = ${id}`)).toEqual([{ id }]);
    });

    it('takes a read-only transaction off a replica that is silent before its first statement', async () => {
      const { cluster } = fixture;
      const db = fixture.open({ pools: { read: { algorithm: 'priority' } } });
      await db.connect();
      const body = async (tx) => {
        cluster.replicas[0].hop.freeze();
        return [await whoAnswers(tx, cluster), tx.node];
      };
      expect(await db.transaction(body, { readOnly: true })).toEqual(['replica2', 'replica2']);
    });
  });

  describe('settings', () => {
    it('keeps tenants apart on shared connections, and from callers without one', async () => {
      const db = fixture.open({ pool: { max: 4 } });
      const none = await readTenant(db);
      const caller = async (index: number) => {
        for (let round = 0; round < 8; round++) {
          const tenant = index % 4 === 0 ? undefined : TENANT + ((index + round) % 7);
          await db.session(async () => {
            if (tenant) await db.query(setTenant, [tenant]);
            const seen = await Promise.all([readTenant(db), readTenant(db), readTenant(db)]);
            expect(seen).toEqual(Array(3).fill(tenant ?? none));
          });
        }
      };
      await Promise.all(Array.from({ length: 24 }, (_, index) => caller(index)));
    });

    it('uses no rows and runs no write of a caller whose setting has come to fail', async () => {
      const { cluster } = fixture;
      const create = (name) =>
        postgres
          ? `CREATE ROLE ${name}; GRANT ${name} TO app; GRANT ALL ON notes, items TO ${name}`
          : `CREATE DATABASE ${name}`;
      const drop = (name) => (postgres ? `REVOKE ${name} FROM app` : `DROP DATABASE ${name}`);
      const [enter, whoSql] = postgres ? ['SET ROLE', 'current_user'] : ['USE', 'DATABASE()'];
      const table = postgres ? 'notes' : 'app.notes';
      for (const name of ['app_kept', 'app_gone']) await cluster.primary.admin(create(name));
      await cluster.caughtUp();
      const db = fixture.open({ pool: { max: 2 }, consistency: { mode: 'eventual' } });
      const who = async () => (await db.query(`SELECT ${whoSql} AS who`)).rows[0].who;
      const write = (id: number) => db.query(`INSERT INTO ${table} VALUES (${id}, '')`);
      const inSession = (name: string, body) =>
        db.session(
          async () => {
            await db.query(`${enter} ${name}`);
            await body({ who: db.bind(who), write: db.bind(write) });
          },
          { fresh: true },
        );
      await inSession('app_kept', (kept) =>
        inSession('app_gone', async (gone) => {
          const askBoth = async () => {
            const asked = Array.from({ length: 18 }, (_, at) => (at % 3 ? gone : kept).who().catch(() => 'refused'));
            return Promise.all(asked);
          };
          const expected = (other: string) => Array.from({ length: 18 }, (_, at) => (at % 3 ? other : 'app_kept'));
          for (let round = 0; round < 3; round++) expect(await askBoth()).toEqual(expected('app_gone'));
          await cluster.primary.admin(drop('app_gone'));
          await cluster.caughtUp();
          // No connection that had the setting before is left.
          await waitFor(async () => (await askBoth()).join() === expected('refused').join());
          for (let round = 0; round < 3; round++) expect(await askBoth()).toEqual(expected('refused'));
          const id = nextId();
          await kept.write(nextId());
          expect((await failureOf(gone.write(id))).code).toMatch(/42501|ER_BAD_DB_ERROR/);
          expect(await cluster.primary.admin(`SELECT id FROM notes WHERE id = ${id}`)).toEqual([]);
        }),
      );
    });
  });

  it('serves own writes through one address of two replicas, of which one is behind', async () => {
    const { cluster } = fixture;
    const reader = await startHop(cluster.replicas[0].port, cluster.replicas[1].port);
    onTestFinished(() => reader.close());
    const read = [{ ...cluster.replicas[0].node, name: 'reader', port: reader.port }];
    for (const behind of cluster.replicas) {
      const db = fixture.open({ replication: { write: cluster.primary.node, read } });
      const events = recordEvents(db);
      const slowly = `SELECT ${cluster.nodeSql} AS node, (SELECT count(*) FROM notes WHERE id = ${p(1)}) AS found`;
      const burst = (id, ask = () => db.query(slowly, [id])) => Promise.all(Array.from({ length: 40 }, ask));
      await waitFor(async () => new Set((await burst(0)).map(({ rows }) => rows[0].node)).size === 2);
      await behind.pauseReplay();
      const id = nextId();
      const token = await db.session((session) => insertNote(db, id).then(() => session.token()));
      const plain = () => db.session(() => db.query(slowly, [id]), { token });
      const held = () => db.session(() => db.transaction(() => db.query(slowly, [id]), { readOnly: true }), { token });
      const rows = [...(await burst(id, plain)), ...(await burst(id, held))].map((answer) => answer.rows[0]);
      expect(rows.filter(({ found }) => Number(found) !== 1)).toEqual([]);
      await waitFor(async () => (await burst(id, plain)).some((answer) => answer.rows[0].node.startsWith('replica')));
      expect([events('fallback'), events('node:down')]).toEqual([[], []]);
      await behind.resumeReplay();
    }
  });
});
