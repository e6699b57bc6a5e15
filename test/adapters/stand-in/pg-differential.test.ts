import { once } from 'node:events';
import pg from 'pg';
import Cursor from 'pg-cursor';
import QueryStream from 'pg-query-stream';
import { describe } from 'vitest';
import { failureOf } from '../../support/traffic.js';
import { useCluster } from '../../support/use-cluster.js';
import { calledBack, differential, thrownBy } from './differential.js';
import { collect } from './drivers.js';

const resultOf = (result) => {
  const { command, rowCount, rows, fields } = result;
  return { native: result instanceof pg.Result, command, rowCount, rows, fields };
};
const errorOf = (error) => ({ native: error instanceof pg.DatabaseError, message: error.message, ...error });
const rejection = (promise) => failureOf(promise).then(errorOf);
const series = (count) => `SELECT generate_series(1, ${count}) AS n`;

async function withClient(pool, body) {
  const client = await pool.connect();
  try {
    return await body(client);
  } finally {
    client.release();
  }
}

describe('replicated-db/pg beside pg', () => {
  const same = differential(useCluster('postgres', { replicas: 1 }));

  same('results', { insert: { native: true, rowCount: 1 }, several: { length: 2 } }, async (open) => {
    const pool = open();
    const types = `SELECT $1::timestamptz AS at, $2::int8 AS big, $3::jsonb AS doc, $4::bytea AS bytes, $5::int[] AS list`;
    const values = [new Date(1e12), '9007199254740993', { a: [null] }, Buffer.from([0, 255]), [1, null]];
    return {
      isPool: pool instanceof pg.Pool,
      insert: resultOf(await pool.query('INSERT INTO notes VALUES ($1, $2) RETURNING *', [1, "it's"])),
      types: (await Promise.all(Array.from({ length: 20 }, () => pool.query(types, values)))).map(resultOf),
      several: (await pool.query('SELECT 1 AS a; SELECT * FROM notes')).map(resultOf),
      empty: resultOf(await pool.query('')),
    };
  });

  same('values as they were at the call', { plain: { list: [1, 2], doc: { n: 1 }, custom: 'first' } }, (open) =>
    withClient(open(), async (client) => {
      const text =
        'SELECT $1::int[] AS list, $2::jsonb AS doc, $3::timestamptz AS at, $4::bytea AS bytes, $5::text AS custom';
      const send = async (start) => {
        const custom = { text: 'first', toPostgres: () => custom.text };
        const [list, doc, at, bytes] = [[1, 2], { n: 1 }, new Date(1e12), Buffer.from([1])];
        const answer = start([list, doc, at, bytes, custom]);
        [list.length, doc.n, bytes[0], custom.text] = [0, 2, 2, 'second'];
        at.setTime(0);
        return (await answer).rows[0];
      };
      const circular = { self: {} };
      circular.self = circular;
      return {
        plain: await send((values) => client.query(text, values)),
        submitted: await send(async (values) => (await once(client.query(new pg.Query(text, values)), 'end'))[0]),
        circular: (await failureOf(client.query('SELECT $1::jsonb', [circular]))).name,
      };
    }),
  );

  same('transactions that send nothing', { status: ['T', 'I', 'T', 'I'], wrong: '42601' }, (open) =>
    withClient(open(), async (client) => {
      const [answers, status] = [[], []];
      for (const sql of [
        'BEGIN',
        'COMMIT',
        'START TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY',
        'ROLLBACK',
      ]) {
        answers.push(resultOf(await client.query(sql)));
        status.push(client.getTransactionStatus());
      }
      return { answers, status, wrong: (await failureOf(client.query('BEGIN ISOLATION LEVEL SNAPSHOT'))).code };
    }),
  );

  same('end and drain', { cut: ['Connection terminated', 'Connection terminated'] }, async (_, { driver, login }) => {
    const client = new (driver().Client)(login);
    await client.connect();
    const order = [];
    client.query('SELECT 1', () => order.push('first'));
    client.query(new pg.Query('SELECT 2')).on('end', () => order.push('second'));
    await once(client, 'drain');
    void client.query('SELECT 3');
    await once(client, 'drain');
    const cut = [client.query('SELECT pg_sleep(146)'), client.query('SELECT 1')].map(failureOf);
    await client.end();
    return { order, cut: (await Promise.all(cut)).map(({ message }) => message) };
  });

  same(
    'what libraries look at',
    { names: ['Client', true], described: ['n'], versions: { length: 1 } },
    async (open, { driver, login }) => {
      const inRealPool = new pg.Pool({ ...login, Client: driver().Client });
      const greeted = new (driver().Client)(login);
      const versions = [];
      greeted.connection.on(
        'parameterStatus',
        (status) => status.parameterName === 'server_version' && versions.push(status.parameterValue),
      );
      await greeted.connect();
      await greeted.end();
      const { rows } = await inRealPool.query('SELECT 1 AS n');
      await inRealPool.end();
      const pool = open();
      return withClient(pool, async (client) => {
        const description = once(client.connection, 'rowDescription');
        await collect(client.query(new QueryStream(series(2))));
        await client.query("SET application_name = 'mine'");
        return {
          rows,
          versions,
          names: [client.constructor.name, /^(Bound)?Pool$/.test(pool.constructor.name)],
          login: [client.user, client.database],
          described: (await description)[0].fields.map(({ name }) => name),
          discarded: [resultOf(await client.query('DISCARD ALL')), (await client.query('SHOW application_name')).rows],
        };
      });
    },
  );

  same('callbacks', { pooled: [{ n: 1 }], failed: '42703' }, async (open) => {
    const pool = open();
    const [error, client, release] = await calledBack((done) => pool.connect(done));
    const rows = ([failure, result]) => failure?.code ?? result.rows;
    const outcome = {
      error,
      isClient: client instanceof pg.Client,
      sameRelease: release === client.release,
      plain: rows(await calledBack((done) => client.query('SELECT 1 AS n', done))),
      values: rows(await calledBack((done) => client.query('SELECT $1::int AS n', [2], done))),
      inConfig: rows(await calledBack((callback) => client.query({ text: 'SELECT 3 AS n', callback }))),
      returned: client.query('SELECT 1', () => {}),
      failed: rows(await calledBack((done) => client.query('SELECT nothing', done))),
      pooled: rows(await calledBack((done) => pool.query('SELECT 1 AS n', done))),
    };
    release();
    return { ...outcome, again: thrownBy(release) };
  });

  same('config objects and named statements', { array: [[1, 'item 1']], byName: [{ n: 8 }] }, (open) =>
    withClient(open(), async (client) => {
      class Tagged {
        get text() {
          return 'SELECT $1::int AS n';
        }
      }
      const rows = async (...args) => (await client.query(...args)).rows;
      return {
        array: await rows({ text: 'SELECT * FROM items WHERE id = $1', values: [1], rowMode: 'array' }),
        overridden: await rows({ text: 'SELECT $1::int AS n', values: [1] }, [2]),
        getter: await rows(new Tagged(), [3]),
        named: await rows({ name: 'twice', text: 'SELECT 2 * $1::int AS n', values: [3] }),
        byName: await rows({ name: 'twice', values: [4] }),
        binary: await rows({ text: 'SELECT $1::int AS n', values: [5], binary: true }),
      };
    }),
  );

  same('type parsers', { ofPool: 'pool 1', ofQuery: 'query 1', ofClient: 'client 1', ofCursor: 'client 1' }, (open) => {
    const types = (prefix) => ({ getTypeParser: () => (text) => `${prefix} ${text}` });
    return withClient(open({ types: types('pool') }), async (client) => {
      const n = async (config?) => (await client.query({ text: 'SELECT 1 AS n', ...config })).rows[0].n;
      const before = { ofPool: await n(), ofQuery: await n({ types: types('query') }) };
      client.setTypeParser(23, (text) => `client ${text}`);
      return { ...before, ofClient: await n(), ofCursor: (await client.query(new Cursor(series(1))).read(5))[0].n };
    });
  });

  same('errors', { duplicate: { native: true, code: '23505' }, after: [{ n: 1 }] }, (open) =>
    withClient(open(), async (client) => {
      const circular = {};
      circular.self = circular;
      return {
        duplicate: await rejection(client.query("INSERT INTO items VALUES (1, 'x')")),
        syntax: await rejection(client.query('SELECT FROM FROM')),
        noText: await rejection(client.query({})),
        badValues: await rejection(client.query('SELECT $1', 'x')),
        circular: await rejection(client.query('SELECT $1::json', [circular])),
        nothing: thrownBy(() => client.query(null)),
        badCallback: thrownBy(() => client.query('SELECT 1', [], 'x')),
        after: (await client.query('SELECT 1 AS n')).rows,
      };
    }),
  );

  same('transactions', { statuses: ['T', 'T', 'T', 'T', 'T', 'I'], failedCommit: 'ROLLBACK' }, (open) =>
    withClient(open(), async (client) => {
      const statuses = [];
      const steps = ['BEGIN', "INSERT INTO notes VALUES (1, 'a')", 'SAVEPOINT s', 'DELETE FROM notes', 'ROLLBACK TO s'];
      for (const sql of [...steps, 'COMMIT']) {
        await client.query(sql);
        statuses.push(client.getTransactionStatus());
      }
      await client.query("BEGIN; INSERT INTO notes VALUES (2, 'b')");
      await rejection(client.query('SELECT 1 / 0'));
      return {
        statuses,
        aborted: await rejection(client.query('SELECT 1')),
        failedCommit: (await client.query('COMMIT')).command,
        stray: [(await client.query('ROLLBACK')).command, (await client.query('COMMIT')).command],
        straySavepoint: await rejection(client.query('SAVEPOINT s')),
        rows: (await client.query('SELECT * FROM notes')).rows,
      };
    }),
  );

  same('statements that are not awaited', { rows: [{ id: 1, body: 'Asia/Tokyo' }] }, (open) =>
    withClient(open(), async (client) => {
      const drained = once(client, 'drain');
      const results = await Promise.all([
        client.query("SET TIME ZONE 'Asia/Tokyo'"),
        client.query("INSERT INTO notes VALUES (1, current_setting('timezone'))"),
        client.query('BEGIN'),
        client.query('DELETE FROM notes'),
        client.query('ROLLBACK'),
        client.query('SELECT * FROM notes'),
      ]);
      await drained;
      return { commands: results.map(({ command }) => command), rows: results.at(-1).rows };
    }),
  );

  same('cursors and streams', { batches: [3, 2, 0], streamed: 700, failed: { code: '22012' } }, (open) =>
    withClient(open(), async (client) => {
      const cursor = client.query(new Cursor(series(5)));
      const batches = [(await cursor.read(3)).length, (await cursor.read(3)).length, (await cursor.read(3)).length];
      const left = client.query(new Cursor(series(500), [], { rowMode: 'array' }));
      const first = await left.read(1);
      await left.close();
      await client.query(new Cursor(series(500))).close();
      const failed = await rejection(client.query(new Cursor('SELECT 1 / (id - 1) FROM items')).read(1));
      const streamed = (await collect(client.query(new QueryStream(series('$1::int'), [700])))).length;
      const streamError = await rejection(collect(client.query(new QueryStream('SELECT nothing'))));
      await client.query('BEGIN');
      const written = await client.query(new Cursor("INSERT INTO notes VALUES (1, 'a') RETURNING id")).read(5);
      await client.query('ROLLBACK');
      const kept = (await client.query('SELECT * FROM notes')).rows;
      return { batches, first, failed, streamed, streamError, written, kept };
    }),
  );

  same('query objects', { rows: [1, 2], seen: [{ id: 1 }], failed: { code: '42703' } }, async (open) => {
    const pool = open();
    return withClient(pool, async (client) => {
      const rows = [];
      const query = client.query(new pg.Query(series(2))).on('row', ({ n }) => rows.push(n));
      const [{ rowCount }] = await once(query, 'end');
      const [, seen] = await calledBack((done) =>
        client.query(new pg.Query("INSERT INTO notes VALUES (1, 'a')"), () => pool.query('SELECT id FROM notes', done)),
      );
      const [failed] = await once(client.query(new pg.Query('SELECT nothing')), 'error');
      const [refused] = await once(client.query(new pg.Query('SELECT $1', 'x')), 'error');
      const pooled = (await pool.query(new pg.Query(series(1)))).rows;
      return { rows, rowCount, seen: seen.rows, failed: errorOf(failed), refused: errorOf(refused), pooled };
    });
  });

  same('notices and notifications', { notices: ['alone', 'listening'], payload: 'hello' }, async (open) => {
    const pool = open();
    return withClient(pool, async (client) => {
      const notices = [];
      client.on('notice', ({ message }) => notices.push(message));
      await client.query("DO $$ BEGIN RAISE NOTICE 'alone'; END $$");
      await client.query('LISTEN news');
      await client.query("DO $$ BEGIN RAISE NOTICE 'listening'; END $$");
      const [[{ payload }]] = await Promise.all([once(client, 'notification'), pool.query("NOTIFY news, 'hello'")]);
      await client.query('UNLISTEN *');
      return { notices, payload };
    });
  });

  same('state of the connection', { temporary: [{ n: 1 }], unlocked: [{ n: true }], zone: [{ n: 'UTC' }] }, (open) =>
    withClient(open(), async (client) => {
      const after = async (...texts) => {
        for (const sql of texts.slice(0, -1)) await client.query(sql);
        return (await client.query(texts.at(-1))).rows;
      };
      const zone = "SELECT current_setting('timezone') AS n";
      return {
        temporary: await after('CREATE TEMP TABLE scratch AS SELECT 1 AS n', 'SELECT * FROM scratch'),
        unlocked: await after('DROP TABLE scratch', 'SELECT pg_advisory_lock(5)', 'SELECT pg_advisory_unlock(5) AS n'),
        prepared: await after('PREPARE one AS SELECT 1 AS n', 'EXECUTE one'),
        undone: await after('DEALLOCATE one', 'BEGIN', "SET TIME ZONE 'Asia/Tokyo'", 'ROLLBACK', zone),
        kept: await after('BEGIN', "SET TIME ZONE 'Asia/Tokyo'", 'COMMIT', zone),
        amid: await after("SET TIME ZONE 'Asia/Seoul'; SELECT * FROM notes", zone),
        zone: await after('DISCARD ALL', zone),
      };
    }),
  );

  same('options of the handshake', { name: 'shop', limit: '7s', path: 'a,public' }, async (open) => {
    const pool = open({ application_name: 'shop', statement_timeout: 7000, options: '-c search_path=a,public' });
    const show = async (name) => (await pool.query('SELECT current_setting($1) AS value', [name])).rows[0].value;
    return {
      name: await show('application_name'),
      limit: await show('statement_timeout'),
      path: await show('search_path'),
    };
  });

  same(
    "the pool's events, counts and end",
    { zones: ['Asia/Tokyo', 'Asia/Tokyo'], counts: [1, 1, 0] },
    async (open) => {
      const pool = open({ onConnect: (client) => client.query("SET application_name = 'hooked'") });
      const events = [];
      for (const event of ['connect', 'acquire', 'release']) pool.on(event, () => events.push(event));
      pool.on('connect', (client) => client.query("SET TIME ZONE 'Asia/Tokyo'"));
      const show = async (name) => Object.values((await pool.query(`SHOW ${name}`)).rows[0])[0];
      const zones = [await show('timezone'), await show('timezone')];
      const name = await show('application_name');
      const counts = [pool.totalCount, pool.idleCount, pool.waitingCount];
      const client = await pool.connect();
      const ending = pool.end();
      const late = (await client.query('SELECT 1 AS n')).rows;
      client.release();
      await ending;
      const refusals = [await rejection(pool.query('SELECT 1')), await rejection(pool.end())];
      return { events, zones, name, counts, late, refusals, ended: [pool.ended, pool.totalCount] };
    },
  );

  same('a client of its own', { rows: [{ name: 'url' }], events: ['connect', 'end'] }, async (_, { driver, login }) => {
    const { user, password, host, port, database } = login;
    const client = new (driver().Client)(
      `postgres://${user}:${password}@${host}:${port}/${database}?application_name=url`,
    );
    const events = [];
    for (const event of ['connect', 'end']) client.on(event, () => events.push(event));
    await client.connect();
    const twice = await rejection(client.connect());
    const { rows } = await client.query("SELECT current_setting('application_name') AS name");
    await client.end();
    await failureOf(client.query('SELECT 1'));
    return { rows, events, twice, escaped: [client.escapeLiteral("a'\\"), client.escapeIdentifier('a"')] };
  });
});
