import { once } from 'node:events';
import { Readable } from 'node:stream';
import mysql from 'mysql2';
import { describe } from 'vitest';
import { failureOf } from '../../support/traffic.js';
import { useCluster } from '../../support/use-cluster.js';
import { calledBack, differential } from './differential.js';
import { collect, endPool } from './drivers.js';

const errorOf = (error) => ({ message: error.message, ...error });
const rejection = (promise) => failureOf(promise).then(errorOf);
const headerOf = (header) => {
  const { affectedRows, changedRows, insertId, info, warningStatus } = header;
  return { kind: header.constructor.name, affectedRows, changedRows, insertId, info, warningStatus };
};
const series = (count) => `SELECT seq AS n FROM seq_1_to_${count}`;
const TYPES = `SELECT CAST('2024-03-31 01:30:00' AS datetime) AS at, 9007199254740993 AS big, CAST(1 AS signed) * 4000000000 AS small,
  1.50 AS price, x'00ff' AS bytes, ? AS given`;

async function withConnection(pool, body) {
  const connection = await pool.promise().getConnection();
  try {
    return await body(connection, connection.connection);
  } finally {
    connection.release();
  }
}

describe('replicated-db/mysql2 beside mysql2', () => {
  const same = differential(useCluster('mysql', { replicas: 1 }));

  same('results', { insert: { kind: 'ResultSetHeader', affectedRows: 1 }, columns: ['id', 'body'] }, async (open) => {
    const pool = open().promise();
    const insert = headerOf((await pool.query('INSERT INTO notes VALUES (?)', [[1, "it's \\"]]))[0]);
    const [rows, fields] = await pool.query('SELECT * FROM ?? WHERE id = ?', ['notes', 1]);
    return {
      insert,
      rows,
      columns: fields.map(({ name }) => name),
      text: await Promise.all(Array.from({ length: 20 }, async () => (await pool.query(TYPES, [new Date(1e12)]))[0])),
      binary: (await pool.execute(TYPES, [1.5]))[0],
      update: headerOf((await pool.execute('UPDATE notes SET body = body WHERE id = ?', [1]))[0]),
    };
  });

  same('callbacks and forms of arguments', { lone: [{ n: 4 }], failed: 'ER_BAD_FIELD_ERROR' }, async (open) => {
    const pool = open();
    const [error, connection] = await calledBack((done) => pool.getConnection(done));
    const rows = (start) => calledBack(start).then(([failure, result]) => failure?.code ?? result);
    const outcome = {
      error,
      plain: await rows((done) => connection.query('SELECT 1 AS n', done)),
      config: await rows((done) => connection.query({ sql: 'SELECT ? AS n', values: [2] }, done)),
      overridden: await rows((done) => connection.query({ sql: 'SELECT ? AS n', values: [2] }, [3], done)),
      executed: await rows((done) => connection.execute({ sql: 'SELECT ? AS n', values: ['a'] }, ['b'], done)),
      lone: await rows((done) => pool.query('SELECT ? AS n', 4, done)),
      pooled: await rows((done) => pool.execute('SELECT 5 AS n', done)),
      failed: await rows((done) => pool.query('SELECT nothing', done)),
      ping: (await calledBack((done) => connection.ping(done)))[0],
    };
    pool.releaseConnection(connection);
    return outcome;
  });

  same('values as they were at the call', { stored: { length: 4 } }, (open) =>
    withConnection(open(), async (connection, raw) => {
      class Note {
        id = 3;
        body = "it's \\";
      }
      const [batch, note, plain] = [
        [
          [1, 'a'],
          [2, 'b'],
        ],
        new Note(),
        { id: 4, body: 'd' },
      ];
      const [at, bytes, set] = [new Date(1e12), Buffer.from([1]), new Set([1, 2])];
      const custom = { text: 'first', toSqlString: () => `'${custom.text}'`, toJSON: () => custom.text };
      const sent = [
        connection.query('INSERT INTO notes VALUES ?', [batch]),
        connection.query('INSERT INTO notes SET ?', note),
        connection.query('INSERT INTO notes SET ?', [plain]),
      ];
      const read = connection.query('SELECT ? AS at, ? AS bytes, 2 IN (?) AS found, ? AS custom', [
        at,
        bytes,
        set,
        custom,
      ]);
      const streamed = collect(raw.query('SELECT ? AS custom, 2 IN (?) AS found', [custom, set]).stream());
      [batch[0][1], batch.length, note.body, plain.body, bytes[0], custom.text] = ['z', 0, 'z', 'z', 2, 'second'];
      at.setTime(0);
      set.clear();
      await Promise.all(sent);
      return {
        read: (await read)[0],
        streamed: await streamed,
        json: (await connection.execute('SELECT ? AS doc', [[custom]]))[0],
        stored: (await connection.query('SELECT * FROM notes ORDER BY id'))[0],
      };
    }),
  );

  const changed = { zoned: { text: '1970-01-01 09:30', at: new Date(0) }, formatted: [{ n: 2 }], named: [{ n: 1 }] };
  same('options that are set later', changed, async (open) => {
    const pool = open();
    pool.config.connectionConfig.namedPlaceholders = true;
    const zoned = 'SELECT LEFT(?, 16) AS text, CAST(? AS datetime) AS at';
    const dates = [new Date(0), new Date(0)];
    const outcome = await withConnection(pool, async (connection, { config }) => {
      const named = (await connection.query('SELECT :n AS n', { n: 1 }))[0];
      await connection.beginTransaction();
      config.timezone = '+09:30';
      const text = (await connection.query(zoned, dates))[0][0];
      const binary = (await connection.execute(zoned, dates))[0];
      const streamed = await collect(connection.connection.query(zoned, dates).stream());
      await connection.commit();
      config.dateStrings = true;
      config.namedPlaceholders = false;
      config.queryFormat = function (sql, values) {
        return sql.replace(/~(\w+)/g, (_, name) => this.escape(values[name]));
      };
      await connection.query('SET time_zone = ~zone', { zone: '+03:00' });
      return {
        named,
        zoned: text,
        binary,
        streamed,
        formatted: (await connection.query('SELECT ~n AS n', { n: 2 }))[0],
        set: (await connection.query('SELECT @@time_zone AS zone, FROM_UNIXTIME(0) AS at'))[0],
        beside: (await pool.promise().query(zoned, dates))[0],
      };
    });
    return outcome;
  });

  const seen = { names: ['Pool', 'PoolConnection', 'Connection', 'PromiseConnection'], sql: "SELECT 'a' AS n" };
  same('what libraries look at', seen, (open, { driver, login }) => {
    const pool = open({ connectionLimit: 3 });
    return withConnection(pool, async (_, raw) => {
      const lone = driver().createConnection(login);
      const [[, greeting], [announced]] = await Promise.all([
        calledBack((done) => lone.connect(done)),
        once(lone, 'connect'),
      ]);
      const { connectionConfig, ...limits } = pool.config;
      const evented = raw.query('SELECT ? AS n', [1]);
      const [fields] = await once(evented.stream().resume(), 'fields');
      const outcome = {
        names: [pool, raw, lone, lone.promise()].map((made) => made.constructor.name),
        limits,
        versions: [greeting, announced, raw._handshakePacket].map(({ serverVersion }) => serverVersion),
        login: [connectionConfig.user, connectionConfig.database, raw.config.host],
        sql: raw.query('SELECT ? AS n', ['a'], () => {}).sql,
        inCallback: await new Promise((resolve) =>
          raw.query('SELECT ?', [2], function () {
            resolve(this.sql);
          }),
        ),
        evented: [evented.sql, fields[0].name],
        made: (await calledBack((done) => raw.query(mysql.createQuery('SELECT ? AS n', [3], done))))[1],
      };
      await lone.promise().end();
      return outcome;
    });
  });

  const cast = (prefix) => (field, next) => (field.type === 'NEWDECIMAL' ? `${prefix} ${field.string()}` : next());
  for (const [config, expected] of [
    [{ supportBigNumbers: true }, { big: '9007199254740993', small: 4e9 }],
    [{ supportBigNumbers: true, bigNumberStrings: true }, { small: '4000000000' }],
    [
      { dateStrings: ['DATETIME'], decimalNumbers: true },
      { at: '2024-03-31 01:30:00', price: 1.5 },
    ],
    [{ timezone: '+05:30' }, { at: new Date('2024-03-30T20:00:00Z'), given: '2001-09-09 07:16:40.000' }],
    [{ typeCast: cast('pool') }, { price: 'pool 1.50' }],
    [{ rowsAsArray: true }, { 3: '1.50' }],
    [{ nestTables: '_' }, { _price: '1.50' }],
    [{ queryFormat: (sql) => sql.replace('?', "'own'") }, { given: 'own' }],
  ]) {
    same(`the option ${Object.keys(config).join(' with ')}`, { text: [expected] }, async (open) => {
      const pool = open(config);
      const rows = async (method, options) =>
        (await pool.promise()[method]({ sql: TYPES, ...options }, [new Date(1e12)]))[0];
      return {
        text: await rows('query', {}),
        binary: await rows('execute', {}),
        own: await rows('query', { typeCast: cast('query'), rowsAsArray: false, nestTables: false }),
        inherited: await rows('query', { typeCast: true }),
        streamed: await collect(pool.query(TYPES, [new Date(1e12)]).stream()),
      };
    });
  }

  same('options of the handshake', { unchanged: 0, several: [[{ a: 1 }], [{ b: 2 }]] }, async (open) => {
    const rows = async (config, ...args) =>
      (
        await open(config)
          .promise()
          .query(...args)
      )[0];
    return {
      unchanged: (await rows({ flags: '-FOUND_ROWS' }, 'UPDATE items SET name = name WHERE id = 1')).affectedRows,
      several: await rows({ multipleStatements: true }, 'SELECT 1 AS a; SELECT 2 AS b'),
      notSeveral: await rejection(rows({}, 'SELECT 1; SELECT 2')),
      charset: await rows({ charset: 'latin1' }, 'SELECT @@character_set_client AS name'),
      object: await rows({ stringifyObjects: true }, 'SELECT ? AS n', [{ a: 1 }]),
      named: await rows({ namedPlaceholders: true }, 'SELECT :a AS n', { a: 1 }),
      file: headerOf(
        await rows(
          { infileStreamFactory: () => Readable.from([Buffer.from('1\ta\n')]) },
          "LOAD DATA LOCAL INFILE 'x' INTO TABLE notes",
        ),
      ),
    };
  });

  same('errors', { duplicate: { code: 'ER_DUP_ENTRY', errno: 1062 }, after: [{ n: 1 }] }, (open) =>
    withConnection(open(), async (connection) => ({
      duplicate: await rejection(connection.query('INSERT INTO items VALUES (?, ?)', [1, 'x'])),
      syntax: await rejection(connection.execute('SELECT FROM FROM')),
      undefinedValue: (await failureOf(connection.execute('SELECT ?', [undefined]))).message,
      after: (await connection.query('SELECT 1 AS n'))[0],
    })),
  );

  same('transactions', { rows: [{ id: 1 }, { id: 4 }], refused: true }, (open) =>
    withConnection(open(), async (connection) => {
      const insert = (id) => connection.query("INSERT INTO notes VALUES (?, 'a')", [id]);
      await Promise.all([connection.beginTransaction(), insert(1), connection.commit()]);
      await Promise.all([connection.beginTransaction(), insert(2), connection.rollback()]);
      await connection.query('SET TRANSACTION READ ONLY');
      await connection.beginTransaction();
      // A replica words this refusal differently from a primary.
      const refused = /read.only/i.test((await rejection(insert(3))).message);
      await connection.rollback();
      await connection.commit();
      await connection.query('SET TRANSACTION READ ONLY');
      await connection.query('SELECT * FROM notes');
      await insert(4);
      await connection.query('SET autocommit = 0');
      await insert(5);
      await connection.rollback();
      await insert(6);
      await connection.rollback();
      await connection.query('SET autocommit = 1');
      return { refused, rows: (await connection.query('SELECT id FROM notes'))[0] };
    }),
  );

  same('state of the connection', { variable: [{ n: 7 }], found: [{ n: 1000 }], out: [{ n: 9 }] }, async (open) => {
    const pool = open();
    await pool.promise().query('CREATE OR REPLACE PROCEDURE nine(OUT n int) SET n = 9');
    const after = (...texts) =>
      withConnection(pool, async (connection) => {
        for (const sql of texts.slice(0, -1)) await connection.query(sql);
        return (await connection.query(texts.at(-1)))[0];
      });
    return {
      variable: await after('SET @a = 7', 'SELECT @a AS n'),
      selected: await after('SELECT id INTO @b FROM items WHERE id = 8', 'SELECT @b AS n'),
      out: await after('CALL nine(@c)', 'SELECT @c AS n'),
      found: await after('SELECT SQL_CALC_FOUND_ROWS * FROM items LIMIT 1', 'SELECT FOUND_ROWS() AS n'),
      temporary: await after('CREATE TEMPORARY TABLE scratch SELECT 1 AS n', 'SELECT * FROM scratch'),
      lock: await after("SELECT GET_LOCK('a', 1)", "SELECT RELEASE_LOCK('a') AS n"),
      unlocked: headerOf(await after('UNLOCK TABLES')),
    };
  });

  same('events and streams', { events: ['fields', 1, 2, 'end'], streamed: 5000, after: [{ n: 1 }] }, (open) =>
    withConnection(open(), async (promised, connection) => {
      const eventsOf = async (query) => {
        const events = [];
        query.on('fields', () => events.push('fields')).on('error', ({ code }) => events.push(code));
        query.on('result', (row) => events.push(row.n ?? row.affectedRows));
        await calledBack((done) => query.on('end', done));
        return [...events, 'end'];
      };
      const paced = connection.query(series(3)).on('result', () => {
        connection.pause();
        setImmediate(() => connection.resume());
      });
      const outcome = {
        paced: await eventsOf(paced),
        events: await eventsOf(connection.query(series(2))),
        executed: await eventsOf(connection.execute(`${series(5)} WHERE seq < ?`, [3])),
        write: await eventsOf(connection.query("INSERT INTO notes VALUES (1, 'a')")),
        setting: await eventsOf(connection.query("SET time_zone = '+01:00'")),
        failed: await eventsOf(connection.query('SELECT nothing')),
        streamed: (await collect(connection.query(series(5000)).stream({ highWaterMark: 5 }))).length,
        streamError: await rejection(collect(connection.query('SELECT nothing').stream())),
      };
      for await (const _ of connection.query(series(5000)).stream()) break;
      return { ...outcome, after: (await promised.query('SELECT 1 AS n'))[0] };
    }),
  );

  same('prepared statements', { rows: [{ name: 'item 2' }], parameters: 1 }, (open) =>
    withConnection(open(), async (connection) => {
      const prepared = await connection.prepare('SELECT name FROM items WHERE id = ?');
      const [rows] = await prepared.execute([2]);
      await prepared.close();
      connection.unprepare('SELECT 1');
      const { code } = await rejection(connection.prepare('SELECT nothing'));
      return { rows, code, parameters: prepared.statement.parameters.length };
    }),
  );

  same('escaping', { date: "'2001-09-09 07:16:40.000'" }, async (open) => {
    const pool = open({ timezone: '+05:30' });
    return withConnection(pool, async (promised, connection) => {
      const each = [pool, pool.promise(), connection, promised].map((it) => [
        it.escape("a'\\"),
        it.escapeId('a`b'),
        it.format('? ??', [new Date(1e12), 'c']),
      ]);
      await promised.query("SET sql_mode = 'NO_BACKSLASH_ESCAPES'");
      const literal = {
        escaped: connection.escape("a'\\"),
        rows: (await promised.query('SELECT ? AS n', ["a'\\"]))[0],
      };
      return { each, literal, date: pool.escape(new Date(1e12)) };
    });
  });

  same("the pool's events and end", { zones: ['+01:00', '+01:00'], closed: 'Pool is closed.' }, async (open) => {
    const pool = open();
    const events = [];
    for (const event of ['connection', 'acquire']) pool.on(event, () => events.push(event));
    pool.on('connection', (connection) => connection.query("SET time_zone = '+01:00'"));
    const zone = () => withConnection(pool, async (it) => (await it.query('SELECT @@time_zone AS n'))[0][0].n);
    const zones = [await zone(), await zone()];
    await endPool(pool);
    const closed = (await failureOf(pool.promise().query('SELECT 1'))).message;
    return { events, zones, closed, noConnection: (await failureOf(pool.promise().getConnection())).message };
  });

  same('a connection of its own', { set: [{ n: '+01:00' }], reset: [{ n: null }] }, async (_, { driver, login }) => {
    const connection = driver().createConnection(login);
    await once(connection, 'connect');
    const promised = connection.promise();
    await promised.query("SET time_zone = '+01:00', @a = 1");
    const [set] = await promised.query('SELECT @@time_zone AS n');
    await promised.reset();
    const [reset] = await promised.query('SELECT @a AS n');
    await promised.end();
    await failureOf(promised.query('SELECT 1'));
    return { set, reset };
  });
});
