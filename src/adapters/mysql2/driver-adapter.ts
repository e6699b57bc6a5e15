import { type Driver, loadDriver } from '../../engines/mysql/load-driver.js';
import type { DriverAdapter, DriverConfig } from '../stand-in/driver-adapter.js';

type TypedInteger = (value: number | bigint) => unknown;

/** Exports that mysql2's typings leave out, or give as mere interfaces. */
interface Untyped {
  readonly ConnectionConfig: (new (config: object) => DriverConfig) & { parseUrl(url: string): DriverConfig };
  readonly Connection: { readonly prototype: { promise(...args: unknown[]): unknown } };
  readonly Pool: { readonly prototype: object };
  readonly PoolConnection: { readonly prototype: object };
  /** Missing in older versions. */
  readonly TypedParameter?: Record<'INT' | 'BIGINT', TypedInteger & { unsigned: TypedInteger }>;
  createQuery(sql: string, values: unknown, callback: undefined, config: object): unknown;
}

export const mysql: Driver = loadDriver();
export const untyped: Untyped = mysql as unknown as Untyped;

/** mysql2 does not export its class of this name, by which ORMs know the answer to a write. */
class ResultSetHeader {
  fieldCount = 0;
  affectedRows = 0;
  insertId = 0;
  info = '';
  warningStatus = 0;
  changedRows = 0;
}

export const MYSQL_ADAPTER: DriverAdapter = {
  dialect: 'mysql',
  entryPoint: 'replicated-db/mysql2',
  defaultPort: 3306,
  loginOf: ({ user, database }) => ({ user: typeof user === 'string' ? user : undefined, database }),
  perQueryOptions: [
    'typeCast',
    'rowsAsArray',
    'nestTables',
    'namedPlaceholders',
    'dateStrings',
    'decimalNumbers',
    'jsonStrings',
    'supportBigNumbers',
    'infileStreamFactory',
  ],
  handshakeOptions: {
    // A query can have these two, but `insertId` and the escaping of dates go by the connection's.
    bigNumberStrings: false,
    timezone: 'local',
    charset: undefined,
    charsetNumber: undefined,
    flags: '',
    multipleStatements: false,
    stringifyObjects: false,
    noBackslashEscapes: false,
    queryFormat: undefined,
    compress: false,
    connectAttributes: undefined,
    maxPreparedStatements: undefined,
    maxAllowedPacket: undefined,
    disableEval: false,
    debug: false,
  },
  refusedOptions: ['stream', 'isServer'],
  forwardedEvents: [],
  expandUrl: ({ uri, ...config }) =>
    typeof uri === 'string' ? { ...untyped.ConnectionConfig.parseUrl(uri), ...config } : config,
  plainBeginPattern: /^\s*(?:begin(?:\s+work)?|start\s+transaction(?:\s+read\s+(?:only|write))?)\s*;?\s*$/i,
  cancelPattern: /^\s*kill\s+(?:(?<verb>query|connection)\s+)?(?:\?|'?(?<id>-\d+)'?)[\s;]*$/i,
  endsConnection: (verb) => verb !== 'query',
  cancelAnswer: () => ({ sql: 'DO 0', values: undefined }),
  emptyAnswer: () => [new ResultSetHeader(), undefined],
  cancelledError: () => {
    const sqlMessage = 'Query execution was interrupted';
    return Object.assign(new Error(sqlMessage), {
      code: 'ER_QUERY_INTERRUPTED',
      errno: 1317,
      sqlState: '70100',
      sqlMessage,
    });
  },
};
