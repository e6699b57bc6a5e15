import { join } from 'node:path';
import { createPool as createMySqlPool } from 'replicated-db/mysql2';
import { createPool as createPgPool } from 'replicated-db/pg';
import { describe, expect, it } from 'vitest';
import { ENGINES } from '../../tools/servers/index.js';
import { builtPackage } from '../package/built.js';
import { succeed } from '../package/run.js';
import { useCluster } from '../support/use-cluster.js';

const CALLERS = 12;
const IDS = Array.from({ length: CALLERS }, (_, index) => index + 1);
/** Those of each caller that name its id. A pipelined read may be sent twice, and a setting replayed. */
const LEAST_STATEMENTS = { reads: 8, writes: 1, transactions: 2, sessions: 3, streams: 1, 'a stand-in': 2 };

describe.each(ENGINES)('on %s', (engine) => {
  const fixture = useCluster(engine, { replicas: 1 });

  it.each([false, true])(
    "OpenTelemetry finds each statement in its caller's trace, and no probe (comments: %s)",
    async (comments) => {
      const input = {
        built: await builtPackage(),
        config: fixture.cluster.config(),
        engine,
        comments,
        callers: CALLERS,
      };
      const script = join(import.meta.dirname, 'traced-app.cjs');
      const report = JSON.parse(await succeed(process.execPath, [script, JSON.stringify(input)]));
      expect.soft([report.idle, report.idleRequests, report.arrays]).toEqual([[], [null], [[7]]]);
      for (const [work, least] of Object.entries(LEAST_STATEMENTS)) {
        const spans = report.works[work];
        const idOf = ({ sql }) => Number(/(?:id|timeout) = (\d+?)(?:000)?\b/.exec(sql)?.[1]);
        const strays = spans.filter((span) => span.request === null || (idOf(span) && idOf(span) !== span.request));
        expect.soft(strays.slice(0, 3), work).toEqual([]);
        const missed = IDS.filter((id) => spans.filter((span) => idOf(span) === id).length < least);
        expect.soft(missed, work).toEqual([]);
        expect
          .soft(spans.filter(({ name }) => !/^(pg\.query:)?[A-Z]+( app)?$/.test(name)).slice(0, 3), work)
          .toEqual([]);
      }
      const commits = report.works.transactions.filter(({ sql }) => /\bCOMMIT\b/.test(sql));
      expect.soft(commits.map(({ request }) => request).sort((a, b) => a - b)).toEqual(IDS);
      expect.soft([report.rolledBack, report.unguarded]).toEqual([['roll back', []], []]);
    },
  );

  it("an error's stack names the function that made the call", async () => {
    const db = fixture.open({ health: { timeoutMs: 20_000 } });
    const small = fixture.open({ pool: { max: 1, acquireTimeoutMs: 1000 }, health: { timeoutMs: 20_000 } });
    const pool = engine === 'postgres' ? createPgPool(db) : createMySqlPool(db).promise();
    const connect = () => (engine === 'postgres' ? pool.connect() : pool.getConnection());
    const bad = 'SELECT missing FROM items';
    const slow = engine === 'postgres' ? 'SELECT pg_sleep(10)' : 'SELECT SLEEP(10)';
    const stacks: Record<string, string> = {};
    const note = async function theCaller(name: string, call: () => Promise<unknown>) {
      try {
        await call();
      } catch (error) {
        stacks[name] = error.stack;
        return;
      }
      stacks[name] = 'no error';
    };
    await note('a query', () => db.query(bad));
    await note('a time-out', () => db.query(slow, [], { timeoutMs: 50 }));
    await note('a stream', () => db.stream(bad).next());
    await db.session(() => note('a cached query', () => db.query(bad)), { cache: true });
    await db.withConnection((held) => note('a held connection', () => held.query(bad)));
    for (const [name, call] of Object.entries({
      'a transaction': (tx) => tx.query(bad),
      'a call that joins a transaction': () => db.query(bad),
      'a time-out in a transaction': (tx) => tx.query(slow, [], { timeoutMs: 50 }),
      'a stand-in in a transaction': () => pool.query(bad),
    }))
      await db.transaction((tx) => note(name, () => call(tx))).catch(() => undefined);
    await note("a stand-in's pool", () => pool.query(bad));
    const client = await connect();
    await note("a stand-in's client", () => client.query(bad));
    await client.query('BEGIN');
    await note("a stand-in's own transaction", () => client.query(bad));
    await client.query('ROLLBACK');
    client.release();
    await small.withConnection(() =>
      small.session(() => note('a full pool', () => small.query('SELECT 1', [], { use: 'primary' })), { fresh: true }),
    );
    expect(Object.keys(stacks)).toHaveLength(13);
    expect(Object.entries(stacks).filter(([, stack]) => !stack.includes('theCaller'))).toEqual([]);
  });
});
