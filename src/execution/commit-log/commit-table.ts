import { describeError, ReplicatedDatabaseError } from '../../base/errors.js';
import { type Connection, sendCommand, type TextRow } from '../../engines/connection.js';
import type { SqlDialect } from '../../sql/statement.js';
import { epochMsOf, firstKeyAt } from './commit-id.js';
import { PRUNE_MARGIN_MS, RETENTION_MS } from './time-limits.js';

/** `unknown` is final: the id is older than the log's rows. */
export type CommitOutcome = 'committed' | 'not-committed' | 'unknown';

/** Of the rows. A row of another version is neither believed nor pruned. */
const VERSION = 1;
const PRUNE_BATCH_ROWS = 2000;
const COLUMNS = '(id, version, committed, claims)';
/** No such schema, table or column, or no grant. */
const SET_UP_ERRORS = new Set(['3F000', '42P01', '42703', '42501', 1044, 1049, 1054, 1142, 1143, 1146]);

/** The commit log's table, and the SQL for it. */
export class CommitTable {
  readonly #postgres: boolean;
  readonly #given: string;
  #name: string;
  #role: string | undefined;
  #hasCompoundStatements = false;

  /** `name` is `table` or `schema.table`. */
  constructor(dialect: SqlDialect, name: string) {
    this.#postgres = dialect === 'postgres';
    this.#given = name;
    this.#name = name.replace(/[^.]+/g, (part) => this.#quote(part));
  }

  async create(connection: Connection): Promise<void> {
    const [id, engine] = this.#postgres ? ['uuid', ''] : ['binary(16)', ' ENGINE = InnoDB'];
    const columns = `id ${id} PRIMARY KEY, version smallint NOT NULL, committed smallint NOT NULL, claims bigint NOT NULL`;
    const sql = `CREATE TABLE IF NOT EXISTS ${this.#name} (${columns})${engine}`;
    // PostgreSQL fails the second of two app servers that create it at once.
    await connection.ask(sql).catch(() => connection.ask(sql));
  }

  /** Tries each grant without changing a row, and learns how to reach the table whatever a caller has set. */
  async check(connection: Connection): Promise<void> {
    try {
      await connection.ask(
        `INSERT INTO ${this.#name} ${COLUMNS} SELECT id, version, committed, claims FROM ${this.#name} WHERE false`,
      );
      await connection.ask(`UPDATE ${this.#name} SET claims = claims WHERE false`);
      await connection.ask(`DELETE FROM ${this.#name} WHERE false`);
    } catch (error) {
      throw this.explain(error);
    }
    const table = this.#given.replace(/^.*\./, '');
    const [row] = await connection.ask(this.#factsSql(table));
    if (row?.durable !== '1') {
      const message = `The commit log ${this.#given} (failover.commitLog) must be a table that takes part in transactions and is replicated`;
      throw new ReplicatedDatabaseError('INVALID_CONFIG', message);
    }
    this.#name = `${this.#quote(String(row.owner))}.${this.#quote(table)}`;
    this.#role = row.role ? this.#quote(row.role) : undefined;
    this.#hasCompoundStatements = /mariadb/i.test(row.version ?? '');
  }

  /** An error that says how to mend the set-up, if that is what `error` is about. */
  explain(error: unknown): unknown {
    const { code, errno } = error as { code?: string; errno?: number };
    if (!SET_UP_ERRORS.has((this.#postgres ? code : errno) ?? '')) return error;
    const message = `The commit log ${this.#given} (failover.commitLog) cannot be used: ${describeError(error)}. Create it with db.setUpCommitLog(), and grant SELECT, INSERT, UPDATE and DELETE on it`;
    return new ReplicatedDatabaseError('INVALID_CONFIG', message, error);
  }

  isNamedBy(error: unknown): boolean {
    return describeError(error).includes(this.#given.replace(/^.*\./, ''));
  }

  /**
   * Stores the key and commits, so that COMMIT cannot run unless the key was stored: a claim that came first stops it.
   * Resolves with the driver's answer to COMMIT.
   */
  async commit(connection: Connection, key: string, keepRole: boolean): Promise<unknown> {
    const send = (sql: string): Promise<unknown> => sendCommand(connection, { sql, values: undefined });
    const insert = `INSERT INTO ${this.#name} ${COLUMNS} VALUES (${this.#literal(key)}, ${VERSION}, 1, 0)`;
    if (this.#postgres) {
      // The caller may have taken a role without the grant. Its deferred triggers must still run in that role.
      const asOurselves =
        this.#role && !keepRole ? `SET CONSTRAINTS ALL IMMEDIATE; SET LOCAL ROLE ${this.#role}; ` : '';
      return ((await send(`${asOurselves}${insert}; COMMIT`)) as unknown[]).at(-1);
    }
    if (this.#hasCompoundStatements) return send(`BEGIN NOT ATOMIC ${insert}; COMMIT; END`);
    if (connection.canPipeline) return commitIfInserted(connection, insert);
    await send(insert);
    return send('COMMIT');
  }

  /**
   * Takes the key, or finds it taken; asking twice gives the same answer. It writes in both cases, so that with
   * synchronous replication it is answered only once a standby has what it found.
   */
  async claim(connection: Connection, key: string): Promise<CommitOutcome> {
    const id = this.#literal(key);
    const orElse = this.#postgres
      ? `ON CONFLICT (id) DO UPDATE SET claims = ${this.#name}.claims + 1`
      : 'ON DUPLICATE KEY UPDATE claims = claims + 1';
    const insert = `INSERT INTO ${this.#name} ${COLUMNS} VALUES (${id}, ${VERSION}, 0, 1) ${orElse}`;
    const found = `version, committed, ${this.#nowSql} AS now`;
    let rows: TextRow[] = await connection.ask(this.#postgres ? `${insert} RETURNING ${found}` : insert);
    if (!this.#postgres) rows = await connection.ask(`SELECT ${found} FROM ${this.#name} WHERE id = ${id} FOR UPDATE`);
    const [row] = rows;
    if (Number(row?.version) !== VERSION) return 'unknown';
    if (row?.committed === '1') return 'committed';
    // By the clock that prunes, so that the app's own can be wrong.
    return epochMsOf(key) > Number(row?.now) * 1000 - RETENTION_MS ? 'not-committed' : 'unknown';
  }

  /** Whether its primaries agree on each commit, so that a claim on one stops a transaction on another. */
  async isCertified(connection: Connection): Promise<boolean> {
    return !this.#postgres && (await connection.ask("SHOW GLOBAL VARIABLES LIKE 'wsrep_on'"))[0]?.Value === 'ON';
  }

  /** Deletes one batch of old rows. Resolves with whether more may be left. */
  async prune(connection: Connection): Promise<boolean> {
    const [row] = await connection.ask(`SELECT ${this.#nowSql} AS now`);
    const horizon = this.#literal(firstKeyAt(Number(row?.now) * 1000 - RETENTION_MS - PRUNE_MARGIN_MS));
    const batch = `FROM ${this.#name} WHERE id < ${horizon} AND version = ${VERSION} ORDER BY id LIMIT ${PRUNE_BATCH_ROWS}`;
    const sql = this.#postgres
      ? `DELETE FROM ${this.#name} WHERE id = ANY (ARRAY(SELECT id ${batch} FOR UPDATE SKIP LOCKED))`
      : `DELETE ${batch}`;
    const answer = await sendCommand(connection, { sql, values: undefined });
    const deleted = this.#postgres
      ? (answer as { rowCount: number }).rowCount
      : (answer as [{ affectedRows: number }])[0].affectedRows;
    return deleted === PRUNE_BATCH_ROWS;
  }

  get #nowSql(): string {
    return this.#postgres ? 'extract(epoch FROM clock_timestamp())' : 'UNIX_TIMESTAMP()';
  }

  #factsSql(table: string): string {
    if (this.#postgres) {
      return `SELECT nspname AS owner, current_user AS role, (relpersistence = 'p')::int AS durable
        FROM pg_catalog.pg_class JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
        WHERE pg_class.oid = '${this.#name.replaceAll("'", "''")}'::regclass`;
    }
    const schema = this.#given.includes('.') ? `'${this.#given.replace(/\..*$/, '')}'` : 'DATABASE()';
    return `SELECT table_schema AS owner, VERSION() AS version, engine NOT IN ('MyISAM', 'Aria', 'MEMORY') AS durable
      FROM information_schema.tables WHERE table_schema = ${schema} AND table_name = '${table}'`;
  }

  #literal(key: string): string {
    return this.#postgres ? `'${key}'` : `x'${key}'`;
  }

  #quote(name: string): string {
    const mark = this.#postgres ? '"' : '`';
    return `${mark}${name.replaceAll(mark, mark + mark)}${mark}`;
  }
}

/** Oracle's MySQL would run a COMMIT that was sent behind a failed INSERT, so there the server chooses the statement. */
async function commitIfInserted(connection: Connection, insert: string): Promise<unknown> {
  const send = (sql: string): Promise<unknown> => sendCommand(connection, { sql, values: undefined });
  connection.setPipelined(true);
  const steps = [
    insert,
    "SET @replicated_db_end = IF(ROW_COUNT() = 1, 'COMMIT', 'DO 0')",
    'PREPARE replicated_db_end FROM @replicated_db_end',
    'EXECUTE replicated_db_end',
  ].map(send);
  const cleanUp = ['DEALLOCATE PREPARE replicated_db_end', 'SET @replicated_db_end = NULL'].map(send);
  const outcomes = await Promise.allSettled([...steps, ...cleanUp]);
  connection.setPipelined(false);
  // What is left could commit the next transaction without its key.
  if (outcomes.slice(steps.length).some(({ status }) => status === 'rejected')) connection.settings = undefined;
  const answer = (await Promise.all(steps)).at(-1);
  if (connection.inTransaction && !connection.dead)
    throw new Error('The server did not run the COMMIT of the commit log');
  return answer;
}

/** Rejects with `INVALID_CONFIG` if the table or a grant is missing. It changes nothing. */
export function checkTable(connection: Connection, dialect: SqlDialect, name: string): Promise<void> {
  return new CommitTable(dialect, name).check(connection);
}
