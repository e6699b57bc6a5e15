import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { startPgBouncer, waitFor } from '../../tools/servers/index.js';
import { failureOf, nextId } from '../support/traffic.js';
import { useCluster } from '../support/use-cluster.js';
import { send, sendAfter, useConnections } from './open.js';

describe('behind PgBouncer in transaction mode', () => {
  const fixture = useCluster('postgres', { replicas: 0 });
  const open = useConnections('postgres');
  const poolers = {};
  const through = (pooler, options) => fixture.open({ replication: { write: poolers[pooler].node }, ...options });
  const WHERE = 'SELECT name FROM place';

  beforeAll(async () => {
    const { primary } = fixture.cluster;
    for (const schema of ['"Tenant"', 'tenant', 'public'])
      await primary.admin(`CREATE SCHEMA IF NOT EXISTS ${schema}; GRANT ALL ON SCHEMA ${schema} TO app;
        CREATE TABLE ${schema}.place AS SELECT '${schema}' AS name`);
    [poolers.refusing, poolers.ignoring] = await Promise.all([
      startPgBouncer(primary, { poolSize: 2 }),
      startPgBouncer(primary, { poolSize: 2, settings: { ignore_startup_parameters: 'options' } }),
    ]);
    poolers.no = primary;
  });
  afterAll(() => Promise.all([poolers.refusing?.stop(), poolers.ignoring?.stop()]));

  it.each(['refusing', 'ignoring', 'no'])(
    'keeps each schema and time zone to its own client: %s pooler',
    async (pooler) => {
      const clients = [
        [through(pooler, { url: 'postgres://?schema=Tenant', timezone: '+02:00' }), '"Tenant"', '02:00:00+02'],
        [through(pooler, { searchPath: '$user, tenant', timezone: 'Asia/Tokyo' }), 'tenant', '09:00:00+09'],
        [through(pooler, { schema: 'public', timezone: 'UTC' }), 'public', '00:00:00+00'],
        [through(pooler, { timezone: 'UTC' }), 'public', '00:00:00+00'],
      ];
      const use = async ([db, name, time]) => {
        const seen = [
          (await db.query(WHERE)).rows,
          (await db.query(`${WHERE} WHERE $1`, [true])).rows,
          await db.transaction(async (tx) => (await tx.query(WHERE)).rows, { isolation: 'repeatable read' }),
          await db.withConnection(async (connection) => {
            await connection.query('BEGIN');
            await connection.query('SET TRANSACTION ISOLATION LEVEL REPEATABLE READ');
            const { rows } = await connection.query(WHERE);
            await connection.query('COMMIT');
            return rows;
          }),
          (await db.query(`BEGIN ISOLATION LEVEL REPEATABLE READ; ${WHERE}; COMMIT`)).rows,
        ];
        for await (const row of db.stream(WHERE)) seen.push([row]);
        expect(seen).toEqual(Array(6).fill([{ name }]));
        expect(await failureOf(db.query('SELECT 1 +'))).toMatchObject({ code: '42601', position: '11' });
        const id = nextId();
        await db.query(`INSERT INTO public.notes SELECT ${id}, name FROM place`);
        expect(await fixture.cluster.primary.admin(`SELECT 1 FROM notes WHERE id = ${id}`)).toHaveLength(1);
        expect((await db.query('SELECT to_timestamp(0)::text AS at')).rows).toEqual([{ at: `1970-01-01 ${time}` }]);
      };
      await Promise.all([...clients, ...clients, ...clients].map(use));
    },
  );

  it('keeps its time zone through a reset', async () => {
    const connection = await open(poolers.refusing.port, { timezone: 'Asia/Tokyo', schema: 'tenant' });
    await connection.reset();
    expect(await connection.ask("SELECT current_setting('TimeZone') AS zone, name FROM place")).toEqual([
      { zone: 'Asia/Tokyo', name: 'tenant' },
    ]);
  });

  it('runs a guarded flight on one backend', async () => {
    const connections = await Promise.all(Array.from({ length: 4 }, () => open(poolers.refusing.port)));
    const backends = new Set();
    const pid = 'SELECT pg_backend_pid()::text AS pid';
    await Promise.all(
      connections.map(async (connection) => {
        expect([connection.backendId, connection.canPipeline]).toEqual([undefined, false]);
        for (let round = 0; round < 20; round++) {
          const command = round % 2 ? [`${pid} WHERE $1 <> ''`, ['x'.repeat(20_000)]] : [pid];
          const { answers, answer } = await sendAfter(connection, [pid], ...command);
          expect(answer.rows).toEqual(answers[0]);
          backends.add(answer.rows[0].pid);
        }
      }),
    );
    expect(backends.size).toBe(2);
  });

  it.each([[[]], [['x']]])('runs no write behind a failed step, and frees the backend (values %j)', async (values) => {
    const connection = await open(poolers.refusing.port);
    const id = nextId();
    const sql = `INSERT INTO notes VALUES (${id}, ${values.length ? '$1' : "''"})`;
    expect(await sendAfter(connection, ['BEGIN READ NOTHING'], sql, values)).toMatchObject({
      failed: true,
      error: { code: '42601' },
    });
    await waitFor(async () =>
      (await poolers.refusing.admin('SHOW POOLS')).every((pool) => Number(pool.sv_active) === 0),
    );
    const other = await open(poolers.refusing.port);
    expect((await send(other, `SELECT id FROM notes WHERE id = ${id}`)).answer.rows).toEqual([]);
  });

  it.each([
    [{ password: 'wrong' }, /authentication failed/],
    [{ user: 'nobody' }, /authentication failed|no such user/],
    [{ database: 'nowhere' }, /does not exist/],
  ])('fails at once for the login %j', async (login, message) => {
    const db = through('refusing', { ...login, failover: { waitMs: 600_000 } });
    expect((await failureOf(db.query('DELETE FROM notes WHERE id = 0'))).message).toMatch(message);
  });
});
