import { connect, Socket } from 'node:net';
import { describe, expect, it } from 'vitest';
import { ENGINES, startHop, waitFor } from '../../tools/servers/index.js';
import { nextId, sqlFor } from '../support/traffic.js';
import { useCluster } from '../support/use-cluster.js';
import { engines, send, sendAfter, useConnections } from './open.js';

const soon = () => AbortSignal.timeout(15_000);

describe.each(ENGINES)('a connection to %s', (engine) => {
  const fixture = useCluster(engine, { replicas: 1 });
  const open = useConnections(engine);
  const postgres = engine === 'postgres';
  const { sleep } = sqlFor(engine);
  const primary = () => fixture.cluster.primary;
  const runs = async (text) => (await primary().runningStatements()).some((sql) => sql.includes(text));
  const stored = async (id) => (await primary().admin(`SELECT id FROM notes WHERE id = ${id}`)).length === 1;

  it('names itself, tells of the first byte, and shows which backends are at work', async () => {
    let greetings = 0;
    const watcher = await open(primary().port, {}, { label: 'the monitor', onGreeting: () => greetings++ });
    const [idle, busy] = [await open(primary().port), await open(primary().port)];
    void send(busy, `SELECT ${sleep(20)}`);
    await waitFor(() => runs('(20)'));
    const rows = await watcher.ask(engines[engine].activitySql([idle.backendId, busy.backendId, 999_999]));
    expect(Object.fromEntries(rows.map(({ id, running }) => [id, running]))).toEqual({
      [idle.backendId]: '0',
      [busy.backendId]: '1',
    });
    expect([greetings, engines[engine].serverVersion]).toEqual([1, expect.stringMatching(/^\d+\./)]);
    expect(primary().hop.socketThatSent('the monitor').clientPort).toBe(watcher.socket.localPort);
    await busy.cancel(soon());
  });

  it('says whether a cancel was delivered, also after it was destroyed', async () => {
    const connection = await open(primary().port);
    void send(connection, `SELECT ${sleep(21)}`);
    await waitFor(() => runs('(21)'));
    primary().hop.freeze();
    connection.destroy(new Error('given up'));
    expect(await connection.cancel(AbortSignal.timeout(100))).toBe(false);
    await primary().hop.heal();
    expect(await connection.cancel(soon())).toBe(true);
    await waitFor(async () => !(await runs('(21)')));
  });

  it('cancels through a stream factory, and through a balancer', async () => {
    const balancer = await startHop(primary().port, fixture.cluster.replicas[0].port);
    const stream = postgres
      ? () => {
          const socket = new Socket();
          const dial = socket.connect.bind(socket);
          return Object.assign(socket, { connect: () => dial(primary().port, '127.0.0.1') });
        }
      : () => connect(primary().port, '127.0.0.1');
    try {
      for (const connection of [
        await open(fixture.cluster.replicas[0].port, { driverOptions: { stream } }),
        await open(balancer.port),
      ]) {
        const id = nextId();
        const reply = send(
          connection,
          `INSERT INTO notes SELECT ${id}, 'late' FROM items WHERE ${sleep(22)} IS NOT NULL LIMIT 1`,
        );
        await waitFor(() => runs('(22)'));
        expect(await connection.cancel(soon())).toBe(true);
        expect(connection.diagnose((await reply).error)).toBe('statement');
        expect(await stored(id)).toBe(false);
      }
    } finally {
      await balancer.close();
    }
  });

  it.runIf(!postgres)("leaves alone a stranger who has its thread's id after a restart", async () => {
    const old = await open(primary().port);
    // Start times have whole seconds.
    await waitFor(async () => Number((await old.ask("SHOW STATUS LIKE 'Uptime'"))[0].Value) > 0);
    await primary().kill();
    await primary().start();
    const stranger = await open(primary().port);
    // As if the server had given out the same id again.
    old.native.threadId = stranger.backendId;
    void send(stranger, 'SELECT SLEEP(23)');
    await waitFor(() => runs('(23)'));
    expect(await old.cancel(soon())).toBe(true);
    expect(await runs('(23)')).toBe(true);
    await stranger.cancel(soon());
  });

  describe('with its synchronous standby away', () => {
    const waiting = postgres
      ? "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'SyncRep'"
      : "SELECT 1 FROM information_schema.processlist WHERE state LIKE '%semi-sync ACK%'";
    const loseStandby = async () => {
      await fixture.cluster.setSynchronous();
      await fixture.cluster.replicas[0].disconnectReplication();
    };
    const cancelWait = async (connection, sql) => {
      const reply = send(connection, sql);
      await waitFor(async () => (await primary().admin(waiting)).length > 0);
      await connection.cancel(soon());
      const { error } = await reply;
      return error && connection.diagnose(error);
    };
    const insert = () => `INSERT INTO notes VALUES (${nextId()}, '')`;

    it('never reports a cancelled wait as a success, and still knows other outcomes', async () => {
      const connection = await open(primary().port);
      await loseStandby();
      expect(await cancelWait(connection, insert())).toBe('unreplicated');

      await send(connection, 'BEGIN');
      const inside = send(connection, insert());
      await connection.cancel(soon());
      const { error } = await inside;
      expect(error && connection.diagnose(error)).not.toBe('unreplicated');
      await send(connection, 'ROLLBACK');

      await send(connection, 'BEGIN');
      await send(connection, insert());
      expect(await cancelWait(connection, 'COMMIT')).toBe('unreplicated');
      expect((await send(connection, 'SELECT 1')).error).toBeUndefined();
      if (!postgres) return;

      await send(connection, 'SET client_min_messages = error');
      expect(await cancelWait(connection, insert())).toBe('unreplicated');
      const impatient = await open(primary().port, { driverOptions: { query_timeout: 1000 } });
      expect(impatient.diagnose((await send(impatient, insert())).error)).toBe('unreplicated');
    });

    it('keeps the success of a write whose answer was only held up', async () => {
      await fixture.cluster.setSynchronous();
      const connection = await open(primary().port);
      const id = nextId();
      connection.socket.pause();
      const reply = send(connection, `INSERT INTO notes VALUES (${id}, '')`);
      await waitFor(async () => (await stored(id)) && !(await runs(`VALUES (${id}`)));
      await connection.cancel(soon());
      connection.socket.resume();
      expect((await reply).error).toBeUndefined();
    });
  });

  it.each([
    ['values', (id) => [`INSERT INTO notes VALUES (${postgres ? '$1' : '?'}, '')`, [id]]],
    ['no values', (id) => [`INSERT INTO notes VALUES (${id}, '')`]],
    ['several statements', (id) => [`SELECT 1; INSERT INTO notes VALUES (${id}, ''); SELECT 2`]],
  ])('runs a write with %s behind BEGIN, and never behind one that failed', async (kind, write) => {
    const failing = ['BEGIN READ NOTHING'];
    const connection = await open(primary().port, postgres ? {} : { driverOptions: { multipleStatements: true } });
    const id = nextId();
    const refused = await sendAfter(connection, failing, ...write(id));
    expect([refused.failed, refused.error.code]).toEqual([true, postgres ? '42601' : 'ER_PARSE_ERROR']);
    expect(await connection.ask('ROLLBACK')).toEqual([]);
    expect(await stored(id)).toBe(false);

    const sent = sendAfter(connection, ['BEGIN', 'SELECT 7 AS n'], ...write(id));
    const written = connection.socket.bytesWritten;
    expect(await sent).toMatchObject({ error: undefined, failed: false, answers: [[], [{ n: '7' }]] });
    expect(connection.socket.bytesWritten === written).toBe(postgres && kind !== 'several statements');
    expect([connection.inTransaction, await stored(id)]).toEqual([true, false]);
    await send(connection, 'COMMIT');
    expect(await stored(id)).toBe(true);

    const duplicate = await sendAfter(connection, ['BEGIN'], ...write(id));
    expect([duplicate.failed, duplicate.error.message]).toEqual([false, expect.stringMatching(/duplicate/i)]);
  });

  it.runIf(postgres)('ends the implicit transaction that steps share with their command', async () => {
    const connection = await open(primary().port);
    const id = nextId();
    const step = "SELECT set_config('app.tenant', 'a', true)";
    await sendAfter(connection, [step], `INSERT INTO notes VALUES (${id}, current_setting('app.tenant'))`);
    expect([connection.inTransaction, await stored(id)]).toEqual([false, true]);
    // A BEGIN that is parsed, and fails as it runs.
    const late = await sendAfter(
      connection,
      [step, 'BEGIN ISOLATION LEVEL SERIALIZABLE'],
      `DELETE FROM notes WHERE id = ${id}`,
    );
    await connection.ask('ROLLBACK');
    expect([late.failed, late.error.code, await stored(id)]).toEqual([true, '25001', true]);
    for (const sql of ['SELECT 1 / 0', 'COPY notes FROM STDIN', "SELECT 'copy'::int"]) {
      expect(await sendAfter(connection, [step], sql)).toMatchObject({ failed: false, error: { severity: 'ERROR' } });
      expect([connection.inTransaction, await connection.ask('SELECT 1 AS n')]).toEqual([false, [{ n: '1' }]]);
    }
    expect((await sendAfter(connection, ['SELECT 1 / 0'], 'COPY notes FROM STDIN')).failed).toBe(true);
    expect((await sendAfter(connection, [step], "SELECT 'copy' AS word")).answer.rows).toEqual([{ word: 'copy' }]);
    expect(connection.inTransaction).toBe(false);
  });

  it.runIf(postgres)("guards its command, and not a query of the driver's that is still under way", async () => {
    const connection = await open(primary().port);
    const id = nextId();
    const earlier = connection.native.query('SELECT 1 AS n');
    const reply = await sendAfter(connection, ['SELECT 1 / 0'], `INSERT INTO notes VALUES (${id}, '')`);
    expect([reply.failed, (await earlier).rows, await stored(id)]).toEqual([true, [{ n: 1 }], false]);
  });

  it.runIf(postgres)('runs nothing behind a step whose value cannot be sent', async () => {
    const connection = await open(primary().port);
    const id = nextId();
    const broken = { toPostgres: () => JSON.parse('{') };
    const step = { sql: 'SELECT $1::text', values: [broken] };
    const reply = await sendAfter(connection, [step], `INSERT INTO notes VALUES (${id}, '')`);
    expect([reply.failed, reply.error.name, await stored(id)]).toEqual([true, 'SyntaxError', false]);
    expect(await connection.ask('SELECT 1 AS n')).toEqual([{ n: '1' }]);
  });

  it('leaves nothing behind a reset, on the server or in the driver', async () => {
    const connection = await open(primary().port);
    const { native } = connection;
    const look = postgres
      ? `SELECT 1 AS n, current_setting('TimeZone') AS zone, coalesce(current_setting('app.tenant', true), '') AS tenant,
          to_regclass('pg_temp.scratch') AS temp, (SELECT count(*) FROM pg_listening_channels()) AS listens,
          (SELECT count(*) FROM pg_locks WHERE locktype = 'advisory') AS locks`
      : `SELECT DATE '2020-01-02' AS day, @@time_zone, @tenant, DATABASE(), IS_USED_LOCK('l'), @@character_set_client,
          @@sql_mode, @@autocommit, LAST_INSERT_ID(), ? AS quoted`;
    const see = async () => {
      const { error, answer } = await send(connection, look, postgres ? undefined : ["a\\'é"]);
      return error ?? (postgres ? answer.rows : answer[0]);
    };
    const fresh = await see();
    expect(fresh).toHaveLength(1);
    const changes = postgres
      ? [
          "SET TIME ZONE 'Asia/Tokyo'",
          "DO $$ BEGIN PERFORM set_config('app.tenant', 'a', false); END $$",
          'CREATE TEMP TABLE scratch ()',
          'LISTEN x',
          'SELECT pg_advisory_lock(1)',
        ]
      : [
          "SET time_zone = '+09:00', @tenant = 1, autocommit = 0, sql_mode = 'NO_BACKSLASH_ESCAPES'",
          'USE information_schema',
          "DO GET_LOCK('l', 0), LAST_INSERT_ID(5)",
          'SET NAMES latin1',
        ];
    for (const sql of changes) await connection.ask(sql);
    if (postgres) native.on('notification', () => {}).setTypeParser(23, () => 'changed');
    else native.config.dateStrings = true;
    await connection.reset();
    expect(await see()).toEqual(fresh);
    expect(native.listenerCount('notification')).toBe(0);
  });

  it.runIf(!postgres)('sees a transaction that a CALL left open, with a driver that keeps no status', async () => {
    await primary().admin('CREATE PROCEDURE leave_open() BEGIN START TRANSACTION; SELECT 1; END');
    const connection = await open(primary().port);
    await send(connection, 'CALL leave_open()');
    connection.native.serverStatus = undefined;
    expect(connection.inTransaction).toBe(true);
  });

  it.runIf(postgres)('serves without the functions of its introduction', async () => {
    const functions = 'FUNCTION pg_postmaster_start_time(), set_config(text, text, boolean)';
    await primary().admin(`REVOKE EXECUTE ON ${functions} FROM PUBLIC`);
    try {
      const connection = await open(primary().port, {}, { readOnly: true });
      await connection.reset();
      expect([connection.serverId, await connection.ask('SELECT 1 AS n')]).toEqual([
        `127.0.0.1:${primary().port}`,
        [{ n: '1' }],
      ]);
    } finally {
      await primary().admin(`GRANT EXECUTE ON ${functions} TO PUBLIC`);
    }
  });
});
