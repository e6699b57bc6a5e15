import { createPool as createMySqlPool } from 'replicated-db/mysql2';
import { createPool as createPgPool } from 'replicated-db/pg';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { coreOf } from '../../src/database/core-registry.js';
import { formatCommitId, newCommitKey } from '../../src/execution/commit-log/commit-id.js';
import { familyOf } from '../../src/session/token.js';
import { RoundTripCounter } from '../../tools/bench/round-trips.js';
import { APP, ENGINES, waitFor } from '../../tools/servers/index.js';
import { failureOf, nextId, whoAnswers } from '../support/traffic.js';
import { useCluster } from '../support/use-cluster.js';

describe.each(ENGINES)('retried transactions and the commit log on %s', (engine) => {
  const fixture = useCluster(engine, { replicas: 1 });
  const postgres = engine === 'postgres';
  const admin = (sql) => fixture.cluster.primary.admin(sql);
  const insert = (db, id, options?) => db.query(`INSERT INTO notes VALUES (${id}, 'x')`, [], options);
  const stored = async (id, server = fixture.cluster.primary) =>
    (await server.admin(`SELECT id FROM notes WHERE id = ${id}`)).length === 1;
  const socketOf = (id) => fixture.cluster.primary.hop.socketThatSent(`VALUES (${id}, 'x')`);
  /** The connection of the transaction around the caller. Destroying it tells the server nothing while its hop is stuck. */
  const connectionOf = (db) => coreOf(db).scope.frame?.held.connection as { destroy(error: Error): void };
  const record = (db, name, field) => {
    const seen: unknown[] = [];
    db.on(name, (event) => seen.push(event[field]));
    return seen;
  };
  const openLogged = async ({ failover = {}, ...options }: Record<string, object> = {}) => {
    const db = fixture.open({ health: { timeoutMs: 20_000 }, failover: { commitLog: true, ...failover }, ...options });
    await db.setUpCommitLog();
    return db;
  };
  /** Lets a COMMIT reach the server, drops its answer, and then breaks the connection by `breakIt`. */
  const loseAnswer = (id, breakIt: () => unknown = () => fixture.cluster.primary.hop.heal()) => {
    fixture.cluster.primary.hop.dropReplies();
    void waitFor(() => stored(id)).then(async () => {
      const socket = socketOf(id);
      await breakIt();
      socket.reset();
    });
  };
  /** The COMMIT never arrives, and the server's side stays open with its locks. */
  const loseRequest = (id) => {
    const socket = socketOf(id);
    socket.blackHole();
    return waitFor(() => socket.sent('COMMIT')).then(() => socket);
  };

  it('runs the loser of a deadlock again, with nothing left of its first attempt', async () => {
    const db = fixture.open();
    const reasons = record(db, 'transaction:retry', 'reason');
    const zone = postgres ? "current_setting('TimeZone')" : '@@time_zone';
    const touch = (id) => db.query(`UPDATE items SET name = 'x' WHERE id = ${id}`);
    const stragglers: (() => Promise<unknown>)[] = [];
    let locked = 0;
    const cross = ([first, second]) =>
      db.session(() =>
        db.transaction(
          async (tx) => {
            if (tx.attempt > 1) return [tx.attempt, /7/.test((await db.query(`SELECT ${zone} AS v`)).rows[0].v)];
            await db.query(postgres ? "SET TIME ZONE 'Etc/GMT-7'" : "SET time_zone = '+07:00'");
            await touch(first);
            locked++;
            await waitFor(() => locked === 2);
            const late = db.bind(() => insert(db, nextId()));
            await db
              .transaction(() => touch(second), { retry: true })
              .catch((error) => {
                stragglers.push(late);
                throw error;
              });
            return [1];
          },
          { retry: true },
        ),
      );
    expect((await Promise.all([cross([1, 2]), cross([2, 1])])).sort()).toEqual([[1], [2, false]]);
    expect(reasons).toEqual(['conflict']);
    expect((await failureOf(stragglers[0]())).code).toBe('TRANSACTION_LOST');
  });

  it('stops at its limits, and never retries an error of the function or an unknown outcome', async () => {
    const db = fixture.open();
    const attemptsOf = async (body, retry: unknown = true) => {
      let attempts = 0;
      const counted = () => {
        attempts++;
        return body(nextId());
      };
      const error = await failureOf(db.transaction(counted, { retry }));
      return [attempts, error.code];
    };
    const lose = async (id) => {
      await insert(db, id);
      socketOf(id).reset();
      await insert(db, nextId());
    };
    const own = (cause?) => Promise.reject(Object.assign(new Error('own', { cause }), { code: '40001', errno: 1213 }));
    expect(await attemptsOf(lose, { attempts: 2 })).toEqual([2, 'TRANSACTION_LOST']);
    expect(await attemptsOf(lose, { timeoutMs: 0 })).toEqual([1, 'TRANSACTION_LOST']);
    expect(await attemptsOf(() => own())).toEqual([1, '40001']);
    expect(await attemptsOf((id) => lose(id).catch(own))).toEqual([1, '40001']);
    expect((await attemptsOf((id) => insert(db, id).then(() => insert(db, id))))[0]).toBe(1);
    expect(await attemptsOf((id) => insert(db, id).then(() => loseAnswer(id)))).toEqual([1, 'OUTCOME_UNKNOWN']);
    expect(await attemptsOf(own, { attempts: 0 })).toEqual([0, 'INVALID_ARGUMENT']);
    if (postgres) return;
    const afterDdl = async (id) => {
      await insert(db, id);
      await db.query('CREATE TABLE early (a int)');
      socketOf(id).reset();
      await db.query('SELECT 1');
    };
    expect((await attemptsOf(afterDdl))[0]).toBe(1);
  });

  it('waits out a primary that has turned read-only', async () => {
    const { primary } = fixture.cluster;
    const db = fixture.open({ health: { intervalMs: 60_000, timeoutMs: 20_000 } });
    const reasons = record(db, 'transaction:retry', 'reason');
    const id = nextId();
    await insert(db, nextId());
    await primary.setReadOnly(true);
    await db.transaction(() => insert(db, id).finally(() => primary.setReadOnly(false)), { retry: true });
    expect([reasons[0], await stored(id)]).toEqual(['read-only', true]);
  });

  it.runIf(postgres)('retries a serialization failure that only COMMIT meets', async () => {
    const db = await openLogged();
    let [written, committed] = [0, 0];
    const skew = (turn) =>
      db.transaction(
        async (tx) => {
          await tx.query('SELECT count(*) FROM notes');
          await insert(tx, nextId());
          written++;
          await waitFor(() => written >= 2 && committed >= turn);
          return tx.attempt;
        },
        { isolation: 'serializable', retry: true },
      );
    expect(await Promise.all([skew(0).finally(() => committed++), skew(1)])).toEqual([1, 2]);
  });

  it.runIf(postgres)('stores the id whatever role the transaction has taken', async () => {
    const db = await openLogged();
    const id = nextId();
    await admin(`CREATE ROLE tenant; GRANT INSERT ON notes TO tenant; GRANT tenant TO ${APP.user}`);
    await db.transaction(() => db.query('SET LOCAL ROLE tenant').then(() => insert(db, id)));
    expect(await stored(id)).toBe(true);
  });

  it('moves a read-only transaction off a lost replica', async () => {
    const db = fixture.open();
    await db.connect();
    const nodes: string[] = [];
    const read = async (tx) => {
      nodes.push(await whoAnswers(tx, fixture.cluster));
      fixture.cluster.replicas[0].hop.cut();
      await tx.query('SELECT 1');
    };
    await db.transaction(read, { readOnly: true, retry: true });
    expect(nodes).toEqual(['replica1', 'primary']);
  });

  it('says what is wrong with the table before the function runs, and spares reads', async () => {
    const db = fixture.open({ failover: { commitLog: 'absent_log' } });
    let ran = false;
    const error = await failureOf(db.transaction(() => (ran = true)));
    expect(error).toMatchObject({ code: 'INVALID_CONFIG', message: expect.stringContaining('setUpCommitLog') });
    expect(ran).toBe(false);
    await db.transaction((tx) => tx.query('SELECT 1'), { readOnly: true });
    await db.withConnection((connection) => connection.query('SELECT 1'));
    await Promise.all([db.setUpCommitLog(), db.setUpCommitLog()]);
    await db.transaction((tx) => tx.query('SELECT * FROM notes'));
    await db.transaction(async (tx) => {
      await insert(tx, nextId());
      await tx.query(postgres ? "SET LOCAL search_path = ''; SET LOCAL ROLE NONE" : 'USE information_schema');
    });
    expect(await admin('SELECT id FROM absent_log')).toHaveLength(1);

    const id = nextId();
    await admin('DROP TABLE absent_log');
    expect((await failureOf(db.transaction(() => insert(db, id)))).code).toBe('INVALID_CONFIG');
    expect(await stored(id)).toBe(false);
  });

  it('keeps the errors of a COMMIT what they are without the log', async () => {
    const db = await openLogged();
    const id = nextId();
    const swallowing = db.transaction(() => insert(db, id).then(() => insert(db, id).catch(() => 'swallowed')));
    expect(await swallowing.catch(({ code }) => code)).toBe(postgres ? 'TRANSACTION_LOST' : 'swallowed');
    if (!postgres) return;
    await db.query('CREATE TABLE deferred (a int UNIQUE DEFERRABLE INITIALLY DEFERRED)');
    expect((await failureOf(db.transaction(() => db.query('INSERT INTO deferred VALUES (1), (1)')))).code).toBe(
      '23505',
    );
  });

  it('gives the result of a commit whose answer was lost, and the session its write', async () => {
    const db = await openLogged({ pool: { max: 1 } });
    const outcomes = record(db, 'commit:settled', 'outcome');
    await fixture.cluster.replicas[0].pauseReplay();
    const id = nextId();
    await db.session(async () => {
      const write = async (tx) => {
        await insert(tx, id);
        loseAnswer(id);
        return tx.attempt;
      };
      expect(await db.transaction(write, { retry: true })).toBe(1);
      expect((await db.query(`SELECT id FROM notes WHERE id = ${id}`)).rowCount).toBe(1);
    });
    expect(outcomes).toEqual(['committed']);
  });

  it("settles a stand-in's commit too, and leaves its client usable", async () => {
    const db = await openLogged({ pool: { max: 1 } });
    const client = await (postgres ? createPgPool(db).connect() : createMySqlPool(db).promise().getConnection());
    const id = nextId();
    await client.query('BEGIN');
    await client.query(`INSERT INTO notes VALUES (${id}, 'x')`);
    loseAnswer(id);
    const answer = await client.query('COMMIT');
    expect(answer).toMatchObject(postgres ? { command: 'COMMIT' } : [{ affectedRows: 0 }, undefined]);
    await client.query(`INSERT INTO notes VALUES (${nextId()}, 'x')`);
    client.release();
  });

  it('adds no round trip', async () => {
    const counter = new RoundTripCounter();
    onTestFinished(() => counter.close());
    const { replication } = await counter.relayAll(fixture.cluster.config());
    const [plain, logged] = [fixture.open({ replication }), await openLogged({ replication })];
    const count = (db) => counter.count(() => db.transaction(() => insert(db, nextId()), { retry: true }), 5);
    expect(await count(logged)).toBe(await count(plain));
  });

  it('asks again when the answer to its own check or claim is lost', async () => {
    const { hop } = fixture.cluster.primary;
    await (await openLogged()).close();
    const db = fixture.open({ health: { timeoutMs: 20_000 }, failover: { commitLog: true } });
    const losing = async (text, work) => {
      await insert(db, nextId());
      hop.dropReplies();
      const sent = waitFor(() => hop.sockets.some((socket) => socket.open && socket.sent(text)));
      const [result] = await Promise.all([
        work(),
        sent.then(() => hop.socketThatSent(text).reset()).then(() => hop.heal()),
      ]);
      return result;
    };
    const id = nextId();
    await losing('WHERE false', () => db.transaction(() => insert(db, id)));
    expect(await stored(id)).toBe(true);
    const key = newCommitKey();
    const commitId = formatCommitId(familyOf(coreOf(db).sessionHost.key), key);
    expect(await losing(key, () => db.commitOutcome(commitId))).toBe('not-committed');
  });

  it('stops a COMMIT that arrives after its claim', async () => {
    const db = await openLogged();
    const id = nextId();
    let held: ReturnType<typeof socketOf> | undefined;
    const error = await failureOf(
      db.transaction(async () => {
        await insert(db, id);
        const socket = socketOf(id);
        held = socket;
        socket.freeze();
        void waitFor(() => socket.sent('COMMIT')).then(() => connectionOf(db).destroy(new Error('cut')));
      }),
    );
    expect(error.code).toBe('TRANSACTION_LOST');
    held?.heal();
    // This waits for the late transaction's lock, and fails if that commits.
    await admin(`INSERT INTO notes VALUES (${id}, 'free')`);
  });

  it('ends a transaction that is still open on the server, so that its retry gets the locks', async () => {
    const db = await openLogged();
    const id = nextId();
    // MySQL's uptime, which shows that a connection's id is still the same one's, counts whole seconds.
    const uptime = async () => Number((await admin("SHOW GLOBAL STATUS LIKE 'Uptime'"))[0].Value);
    if (!postgres) await waitFor(async () => (await uptime()) > 2);
    const write = async (tx) => {
      await insert(tx, id);
      if (tx.attempt === 1) void loseRequest(id).then(() => connectionOf(db).destroy(new Error('cut')));
      return tx.attempt;
    };
    expect(await db.transaction(write, { retry: true })).toBe(2);
    expect(await stored(id)).toBe(true);
  });

  it('gives an id when no primary can be asked, answers by it later, and forgets it in time', async () => {
    const { primary } = fixture.cluster;
    const db = await openLogged({ failover: { waitMs: 0 } });
    const id = nextId();
    const write = () => insert(db, id).then(() => loseAnswer(id, () => primary.hop.cut()));
    const error = await failureOf(db.transaction(write, { retry: true }));
    expect(error).toMatchObject({ code: 'OUTCOME_UNKNOWN', commitId: expect.stringMatching(/^c1\./) });
    primary.hop.heal();

    const later = await openLogged();
    const commitId = String(error.commitId);
    const idAt = (epochMs) => `${commitId.slice(0, 9)}${epochMs.toString(16).padStart(12, '0')}${'0'.repeat(20)}`;
    const [recent, old] = [idAt(Date.now()), idAt(Date.now() - 26 * 3_600_000)];
    for (let round = 0; round < 2; round++) {
      const outcomes = await Promise.all([commitId, recent, old].map((each) => later.commitOutcome(each)));
      expect(outcomes).toEqual(['committed', 'not-committed', 'unknown']);
    }
    for (const wrong of ["'; DROP TABLE notes", commitId.replace(/\.[^.]+/, '.other')])
      expect((await failureOf(later.commitOutcome(wrong))).code).toBe('INVALID_ARGUMENT');

    const hex = postgres ? "replace(id::text, '-', '')" : 'lower(hex(id))';
    const keys = async () => (await admin(`SELECT ${hex} AS id FROM replicated_db_commits`)).map((row) => row.id);
    const random = vi.spyOn(Math, 'random').mockReturnValue(0);
    const pruning = await openLogged().finally(() => random.mockRestore());
    expect(await keys()).toContain(old.slice(9));
    await pruning.transaction(() => insert(pruning, nextId()));
    await waitFor(async () => !(await keys()).includes(old.slice(9)));
    expect(await keys()).toEqual(expect.arrayContaining([commitId.slice(9), recent.slice(9)]));
  });

  it('does not call a commit settled while the synchronous standby is away', async () => {
    const { cluster } = fixture;
    const db = await openLogged({ failover: { waitMs: 0 } });
    await cluster.setSynchronous();
    const id = nextId();
    const write = async () => {
      await insert(db, id);
      await cluster.replicas[0].disconnectReplication();
      const waits = async () => (await cluster.primary.runningStatements()).some((sql) => /COMMIT/.test(sql));
      void waitFor(waits).then(() => socketOf(id).reset());
    };
    const error = await failureOf(db.transaction(write, { retry: true }));
    expect(error.code).toBe('OUTCOME_UNKNOWN');
    await cluster.replicas[0].reconnectReplication();
    const later = await openLogged();
    expect(await later.commitOutcome(String(error.commitId))).toBe('committed');
    await waitFor(() => stored(id, cluster.replicas[0]));
  });

  it('applies a single write with retry once, and refuses one that may commit by itself', async () => {
    const { hop } = fixture.cluster.primary;
    const db = await openLogged();
    const id = nextId();
    const blocker = await openLogged();
    let writing: Promise<{ rowCount: number }> | undefined;
    const sql = `INSERT INTO notes VALUES (${id}, 'retried')`;
    const holdUp = async () => {
      await insert(blocker, id);
      writing = db.query(sql, [], { retry: true, timeoutMs: 30_000 });
      await waitFor(() => hop.sockets.some((socket) => socket.sent(sql)));
      hop.socketThatSent(sql).reset();
      throw new Error('make room');
    };
    await failureOf(blocker.transaction(holdUp));
    expect((await writing)?.rowCount).toBe(1);
    expect((await failureOf(db.query('CREATE TABLE never (a int)', [], { retry: true }))).code).toBe(
      'INVALID_ARGUMENT',
    );
    expect((await db.query('SELECT 1 AS one', [], { retry: true })).rows).toEqual([{ one: 1 }]);
  });

  it('rides through a promotion that loses the commit', async () => {
    const { primary, replicas } = fixture.cluster;
    const [standby] = replicas;
    const db = await openLogged({ health: { intervalMs: 100 }, failover: { followPromotion: true, waitMs: 30_000 } });
    const reasons = record(db, 'transaction:retry', 'reason');
    await fixture.cluster.caughtUp();
    await standby.disconnectReplication();
    const id = nextId();
    const crash = async () => {
      await primary.kill();
      primary.hop.cut();
      await standby.promote();
    };
    const write = async (tx) => {
      await insert(tx, id);
      if (tx.attempt === 1) loseAnswer(id, crash);
      return tx.node;
    };
    expect(await db.transaction(write, { retry: true })).toBe('replica1');
    expect([reasons, await stored(id, standby)]).toEqual([['connection-lost'], true]);
  });
});
