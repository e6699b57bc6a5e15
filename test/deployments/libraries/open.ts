import { runRecipe } from './recipes.js';

const createTable = (engine, name) => `CREATE TABLE IF NOT EXISTS ${name}_things (id serial PRIMARY KEY, label text,
  ${engine === 'postgres' ? 'at timestamptz(3), doc jsonb' : 'at datetime(3), doc json'}, big bigint, price decimal(30, 4))`;

export async function openMikroOrm(source, require) {
  const { engine, login } = source;
  const { MikroORM, EntitySchema } = require(engine === 'postgres' ? '@mikro-orm/postgresql' : '@mikro-orm/mysql');
  const Thing = new EntitySchema({
    name: 'Thing',
    tableName: 'mikro_things',
    properties: {
      id: { type: 'number', primary: true },
      label: { type: 'text' },
      at: { type: 'Date', length: 3 },
      big: { type: 'bigint' },
      price: { type: 'decimal', precision: 30, scale: 4 },
      doc: { type: 'json' },
    },
  });
  const entities = [Thing];
  const { database: dbName, ...server } = login;
  const orm = await (source.db
    ? runRecipe('MikroORM', source, require, { entities })
    : MikroORM.init({ ...server, dbName, entities }));
  const on = (em) => ({
    insert: (thing) => em().persistAndFlush(em().create(Thing, thing, { persist: false })),
    find: (label) => em().findOne(Thing, { label }),
    node: async () => (await em().execute('SELECT node FROM place'))[0].node,
    rows: (text) => em().execute(text),
    nested: (body) => em().transactional((inner) => body(on(() => inner)), { clear: true }),
  });
  const transaction = (options) => (body) => orm.em.fork().transactional((em) => body(on(() => em)), options);
  return {
    ...on(() => orm.em.fork()),
    // Its comparison of schemas does not understand MariaDB's JSON columns.
    migrate: () =>
      engine === 'postgres'
        ? orm.schema.updateSchema({ safe: true, dropTables: false })
        : orm.em.fork().execute(createTable(engine, 'mikro')),
    serializable: transaction({ isolationLevel: 'serializable' }),
    readOnly: transaction({ readOnly: true }),
    close: () => orm.close(),
  };
}

export async function openPgPromise(source, require) {
  const pgPromise = require('pg-promise');
  const { TransactionMode, isolationLevel } = pgPromise.txMode;
  const database = source.db ? await runRecipe('pg-promise', source, require) : pgPromise()(source.login);
  const QueryStream = require('pg-query-stream');
  const on = (db) => ({
    insert: (thing) => db.none('INSERT INTO pg_promise_things ($<this:name>) VALUES ($<this:csv>)', thing),
    find: (label) => db.oneOrNone('SELECT * FROM pg_promise_things WHERE label = $1', label),
    node: async () => (await db.one('SELECT node FROM place')).node,
    rows: (text) => db.any(text),
    nested: (body) => db.tx((tx) => body(on(tx))),
  });
  const transaction = (mode) => (body) => database.tx({ mode: new TransactionMode(mode) }, (tx) => body(on(tx)));
  return {
    ...on(database),
    database,
    migrate: () => database.none(createTable('postgres', 'pg_promise')),
    serializable: transaction({ tiLevel: isolationLevel.serializable }),
    readOnly: transaction({ readOnly: true }),
    async *stream() {
      const { client, done } = await database.connect();
      try {
        yield* client.query(new QueryStream('SELECT id FROM items ORDER BY id'));
      } finally {
        done();
      }
    },
    close: () => database.$pool.end(),
  };
}

export async function openSlonik(source, require) {
  const { createPool, sql } = require('slonik');
  const { user, password, host, port, database } = source.login;
  const pool = await (source.db
    ? runRecipe('Slonik', source, require)
    : createPool(`postgres://${user}:${password}@${host}:${port}/${database}`));
  const raw = (text) => sql.unsafe(Object.freeze(Object.assign([text], { raw: Object.freeze([text]) })));
  const on = (db) => ({
    insert: ({ label, at, big, price, doc }) =>
      db.query(sql.unsafe`INSERT INTO slonik_things (label, at, big, price, doc)
        VALUES (${label}, ${at.toISOString()}, ${big}, ${price}, ${sql.jsonb(doc)})`),
    async find(label) {
      const row = await db.maybeOne(
        sql.unsafe`SELECT *, price::text AS exact FROM slonik_things WHERE label = ${label}`,
      );
      return row && { ...row, at: new Date(row.at), price: row.exact };
    },
    node: () => db.oneFirst(sql.unsafe`SELECT node FROM place`),
    rows: (text) => db.any(raw(text)),
    nested: (body) => db.transaction((tx) => body(on(tx))),
  });
  return {
    ...on(pool),
    pool,
    raw,
    migrate: () => pool.query(raw(createTable('postgres', 'slonik'))),
    serializable: (body) =>
      pool.transaction(async (tx) => {
        await tx.query(sql.unsafe`SET TRANSACTION ISOLATION LEVEL SERIALIZABLE`);
        return body(on(tx));
      }),
    close: () => pool.end(),
  };
}
