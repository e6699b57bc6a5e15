import { type Engine, ITEM_COUNT } from '../../servers/index.js';

/** Each trial has tables of its own. Their prefix is in every statement, and tells whose a running one is. */
export function statementsFor(engine: Engine, prefix: string) {
  const [first, second] = engine === 'postgres' ? ['$1', '$2'] : ['?', '?'];
  const sleeps = (seconds: number) =>
    engine === 'postgres' ? `pg_sleep(${seconds}) IS NOT NULL` : `SLEEP(${seconds}) = 0`;
  const [items, writes, accounts] = [`${prefix}items`, `${prefix}writes`, `${prefix}accounts`];
  return {
    prefix,
    accounts,
    placeholder: first,
    createTables: `
      CREATE TABLE ${items} (id int PRIMARY KEY, name varchar(20));
      INSERT INTO ${items} SELECT id, name FROM items;
      CREATE TABLE ${writes} (side varchar(4), id int);
      CREATE TABLE ${accounts} (id int PRIMARY KEY, code int, balance int);
      INSERT INTO ${accounts} SELECT id, id, 0 FROM items WHERE id <= 10`,
    item: `SELECT id, name FROM ${items} WHERE id = ${first}`,
    allItems: `SELECT id FROM ${items} WHERE id <= ${ITEM_COUNT} ORDER BY id`,
    /** More than the sockets' buffers hold. */
    manyRows: `SELECT a.id, b.name FROM ${items} a CROSS JOIN ${items} b`,
    slowItem: (seconds: number, label = 'id') =>
      `SELECT id AS ${label} FROM ${items} WHERE id = 1 AND ${sleeps(seconds)}`,
    insert: `INSERT INTO ${writes} VALUES (${first}, ${second})`,
    slowInsert: (seconds: number) =>
      `INSERT INTO ${writes} SELECT ${first}, ${second} FROM (SELECT 1) one WHERE ${sleeps(seconds)}`,
    inserted: `SELECT id FROM ${writes} WHERE side = ${first} AND id = ${second}`,
    insertedByOurs: `SELECT id FROM ${writes} WHERE side = 'ours'`,
    account: `SELECT id FROM ${accounts} WHERE id = ${first}`,
    deposit: `UPDATE ${accounts} SET balance = balance + 1 WHERE id = ${first}`,
  };
}

export type TrialStatements = ReturnType<typeof statementsFor>;
