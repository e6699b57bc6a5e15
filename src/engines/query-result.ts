export type Row = Record<string, unknown>;

/** A column, as the driver describes it. */
export interface Field {
  readonly name: string;
}

/** Values for the driver's own placeholders. An object needs mysql2's `namedPlaceholders`. */
export type Values = readonly unknown[] | Readonly<Record<string, unknown>>;

export interface QueryResult<R = Row> {
  rows: R[];
  /** Rows returned, or rows affected by a statement that returns none. */
  rowCount: number;
  fields: Field[];
  /** MySQL's generated id; text when it is too large for a number. */
  insertId: number | string | undefined;
  /** The name of the node that answered. */
  node: string;
  /** Every result, when the text gave several. The other fields are then those of the last one with columns. */
  results?: QueryResult[];
}

export interface NodeInfo {
  readonly name: string;
  readonly role: 'primary' | 'replica';
  /** `write`, `read` or the name of a group. */
  readonly pool: string;
}

/** One connection to one node, as `onConnect` and `health.check` get it. */
export interface NodeConnection {
  query<R = Row>(sql: string, values?: Values): Promise<QueryResult<R>>;
  /** The driver's own object: a `pg.Client`, or a mysql2 callback connection. */
  readonly native: unknown;
}

export type OnConnect = (connection: NodeConnection, node: NodeInfo) => unknown;

/** Fails the probe by returning `false` or throwing. */
export type HealthCheck = (connection: NodeConnection, node: NodeInfo) => unknown;
