import { type Driver, loadDriver } from '../../engines/mysql/load-driver.js';
import type { DriverAdapter, DriverConfig } from '../stand-in/driver-adapter.js';
import type { StandIn } from '../stand-in/stand-in.js';

/** Exports that mysql2's typings leave out, or give as mere interfaces. */
interface Untyped {
  readonly ConnectionConfig: (new (config: object) => DriverConfig) & { parseUrl(url: string): DriverConfig };
  readonly Pool: { readonly prototype: object };
  readonly PoolConnection: { readonly prototype: object };
  createQuery(sql: string, values: unknown, callback: undefined, config: object): unknown;
}

export const mysql: Driver = loadDriver();
export const untyped: Untyped = mysql as unknown as Untyped;

export const MYSQL_ADAPTER: DriverAdapter = {
  dialect: 'mysql',
  entryPoint: 'replicated-db/mysql2',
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
  cancelPattern: /^\s*kill\s+(?:(?<verb>query|connection)\s+)?(?:\?|'?(?<id>-\d+)'?)[\s;]*$/i,
  endsConnection: (verb) => verb !== 'query',
  cancelAnswer: () => ({ sql: 'DO 0', values: undefined }),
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

/** The driver's own view of the options, which its promise wrappers and its escaping read. */
export function toConnectionConfig({ core }: StandIn, given: DriverConfig): DriverConfig {
  const merged = { ...core.cluster.nodes[0]?.settings.endpoint.driverOptions, ...given };
  const names = [...MYSQL_ADAPTER.perQueryOptions, ...Object.keys(MYSQL_ADAPTER.handshakeOptions), 'trace', 'database'];
  const known = names.filter((name) => merged[name] !== undefined);
  return new untyped.ConnectionConfig(Object.fromEntries(known.map((name) => [name, merged[name]])));
}
