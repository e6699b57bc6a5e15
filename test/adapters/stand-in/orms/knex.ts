import makeKnex from 'knex';
import { endPool } from '../drivers.js';

const CLIENTS = { postgres: 'pg', mysql: 'mysql2' };

export function openKnex({ engine, driver, login }) {
  const knex = makeKnex({ client: CLIENTS[engine], connection: { ...login } });
  knex.client.driver = driver();
  return describeKnex(knex, 'knex_things', () => knex.destroy());
}

export function openKnexOnPool({ engine, pool }) {
  const connectionPool = pool();
  const knex = makeKnex({ client: CLIENTS[engine], connectionPool });
  return describeKnex(knex, 'knex_pool_things', () => knex.destroy().then(() => endPool(connectionPool)));
}

function describeKnex(knex, things, close) {
  const up = (db) =>
    db.schema.createTable(things, (table) => {
      table.increments();
      table.text('label');
      table.datetime('at', { precision: 3 });
      table.bigint('big');
      table.decimal('price', 30, 4);
      table.json('doc');
    });
  const migrationSource = {
    getMigrations: async () => ['things'],
    getMigrationName: (name) => name,
    getMigration: async () => ({ up, down: (db) => db.schema.dropTable(things) }),
  };
  const on = (db) => ({
    insert: ({ doc, big, ...thing }) => db(things).insert({ ...thing, big: String(big), doc: JSON.stringify(doc) }),
    find: (label) => db(things).where({ label }).first(),
    node: async () => (await db('place').first()).node,
    rows: (text) => db.raw(text).then((result) => result.rows ?? result[0]),
    nested: (body) => db.transaction((tx) => body(on(tx))),
  });
  return {
    ...on(knex),
    knex,
    migrate: () => knex.migrate.latest({ migrationSource, tableName: `${things}_migrations` }),
    serializable: (body) => knex.transaction((tx) => body(on(tx)), { isolationLevel: 'serializable' }),
    readOnly: (body) => knex.transaction((tx) => body(on(tx)), { readOnly: true }),
    stream: () => knex('items').select('id').orderBy('id').stream(),
    close,
  };
}
