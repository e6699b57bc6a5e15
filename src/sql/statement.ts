export type SqlDialect = 'postgres' | 'mysql';

/**
 * What a statement may do, by its text alone. Several statements have the strongest access among them.
 * - `read`: shown to be a read that any node answers alike.
 * - `primary-read`: changes no row, but only the primary answers it rightly (lock clauses, sequence state).
 * - `write`: may change something, or is not understood.
 */
export type Access = 'read' | 'primary-read' | 'write';

/** The text is one transaction-control statement, or several statements that leave a transaction open (`begin`). */
export type TransactionControl =
  /** `readOnly` and `serializable` are undefined when the text does not say. */
  | { readonly verb: 'begin'; readonly readOnly: boolean | undefined; readonly serializable: boolean | undefined }
  /** `SET TRANSACTION …` without SESSION or GLOBAL: for the open transaction, or on MySQL the next one. */
  | { readonly verb: 'configure'; readonly readOnly: boolean | undefined; readonly serializable: boolean | undefined }
  /** Also END, ABORT, PREPARE TRANSACTION and the `AND CHAIN` forms. */
  | { readonly verb: 'commit' | 'rollback' }
  | { readonly verb: 'savepoint' | 'release' | 'rollback-to'; readonly savepoint: string };

/** State that lives on one connection, outlasts the statement, and cannot be replayed on another. */
export type HoldKind =
  'lock' | 'table-lock' | 'temp-table' | 'cursor' | 'listen' | 'variable' | 'prepared' | 'autocommit';

export interface HoldChange {
  readonly kind: HoldKind;
  /** `DISCARD ALL` is a `release-all` of every kind. */
  readonly action: 'take' | 'release' | 'release-all';
  /** The table, cursor, channel or statement name; for a lock the text of its key arguments, else ''. */
  readonly name: string;
}

/** The text only changes settings of the connection, so sending it again to another connection has the same effect. */
export interface SettingChange {
  /** Lower-case names of what it sets (`search_path`, `timezone`, `role`); undefined if one is a placeholder. */
  readonly names: readonly string[] | undefined;
  /** The new value depends on the old one, as in `SET sql_mode = CONCAT(@@sql_mode, …)`. */
  readonly relative: boolean;
}

/** What the classifier knows of one SQL text. Immutable, and shared between callers through the cache. */
export interface Statement {
  readonly access: Access;
  /** Why, in a few words, and never with a literal from the text: `INSERT`, `lock clause`, `function nextval`. */
  readonly reason: string;
  /** Exactly one statement, a final semicolon aside. */
  readonly single: boolean;
  /** One SELECT, VALUES, TABLE, WITH, INSERT, UPDATE, DELETE or MERGE. */
  readonly preparable: boolean;
  /** Tables and views it names, lower-case, as `name` or `schema.name`. CTE names and aliases are left out. */
  readonly tables: readonly string[];
  /** Functions it calls, lower-case, as `name` or `schema.name`. Keywords before a bracket are left out. */
  readonly functions: readonly string[];
  /** A read with nothing built in that varies between two runs (`now`, `random`, `pg_sleep`, `@@port`, SHOW, EXPLAIN). */
  readonly deterministic: boolean;
  readonly control: TransactionControl | undefined;
  readonly holds: readonly HoldChange[];
  readonly setting: SettingChange | undefined;
  /** Changes a lasting setting amid other work (`SET x = 1; SELECT …`), so that it cannot be replayed. */
  readonly leavesSettings: boolean;
  /** It puts back each setting that it changes (`SET x = 1; SELECT …; RESET x`), so its caller counts on none. */
  readonly restoresSettings: boolean;
  /**
   * Names what it asks about an earlier statement on the same connection, when this text does not hold that statement:
   * `LAST_INSERT_ID()`, `FOUND_ROWS()`, `ROW_COUNT()`, `currval`, `lastval`, `SHOW WARNINGS`.
   */
  readonly looksBack: string | undefined;
  /** Prepares such a question: `SQL_CALC_FOUND_ROWS`. */
  readonly expectsLookBack: boolean;
  /** CREATE, ALTER, DROP or RENAME, except of what is plainly temporary: the catalog may be out of date after it. */
  readonly changesSchema: boolean;
  /** The procedure that it calls. It is among `functions` too. */
  readonly procedure: string | undefined;
  /** Runs code that the classifier does not follow: a DO block, a compound statement, EXECUTE, a second procedure. */
  readonly runsBlock: boolean;
  /** Reads the statistics or sessions that each server keeps for itself. */
  readonly readsStatistics: boolean;
}
