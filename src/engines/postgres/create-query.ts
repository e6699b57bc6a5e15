import type { Connection, Query, QueryConfig } from 'pg';
import type { Command } from '../command.js';
import type { Driver } from './load-driver.js';

type Callback = (error: Error | null, answer?: unknown) => void;

type NativeQuery = Query & { name?: string | undefined };

type QueryClass = new (config: string | QueryConfig, values: unknown, callback: Callback) => NativeQuery;

type PreparedClass = new (...args: ConstructorParameters<QueryClass>) => NativeQuery & { preparedName: string };

const preparedClasses = new WeakMap<Driver, PreparedClass>();

/** pg's query for a command, in a form that survives a tracer. `preparedName` is a name that we chose. */
export function createQuery(driver: Driver, command: Command, callback: Callback, preparedName?: string): Query {
  const { sql, values, options } = command;
  // pg copies a config object slowly, so the common case passes plain text.
  const config = options ? { ...options, text: sql } : sql;
  let query: NativeQuery;
  if (preparedName === undefined) query = new (driver.Query as unknown as QueryClass)(config, values, callback);
  else {
    const prepared = new (preparedClassOf(driver))(config, values, callback);
    prepared.preparedName = preparedName;
    query = prepared;
  }
  // A tracer that adds a comment copies the query into a config, and pg keeps these two under other names.
  return options ? Object.assign(query, { rowMode: options.rowMode, rows: options.rows }) : query;
}

/** Tracers name a span after the statement's name, and ours are countless. So it gets its name only as it is sent. */
function preparedClassOf(driver: Driver): PreparedClass {
  let known = preparedClasses.get(driver);
  if (!known) {
    const Base = driver.Query as unknown as new (
      ...args: ConstructorParameters<QueryClass>
    ) => { name?: string; submit(connection: Connection): unknown };
    known = class PreparedQuery extends Base {
      preparedName = '';

      override submit(connection: Connection): unknown {
        this.name = this.preparedName;
        return super.submit(connection);
      }
    } as unknown as PreparedClass;
    preparedClasses.set(driver, known);
  }
  return known;
}
