import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { configFromEnv } from '../../src/config/env/config-from-env.js';
import { resolveSettings } from '../../src/config/resolving/resolve-settings.js';
import { problemsOf } from './problems-of.js';

let warnings: string[];
beforeEach(() => {
  warnings = [];
  vi.spyOn(process, 'emitWarning').mockImplementation((text) => void warnings.push(String(text)));
  for (const name of ['PGHOST', 'PGPORT']) vi.stubEnv(name, undefined);
});
afterEach(() => {
  vi.restoreAllMocks();
  vi.unstubAllEnvs();
  expect(warnings.join()).not.toContain('hunter2');
});

const first = (options) => resolveSettings(options).nodes[0];
const nodesOf = (options) => resolveSettings(options).nodes.map(({ pool, name }) => `${pool} ${name}`);
const NO_LIMIT = 2 ** 30;

describe("providers' URLs", () => {
  test.each([
    [
      'postgres://db?pgbouncer=true&supa=base-pooler.x&connection_limit=1',
      { endpoint: { prepare: false }, limits: { max: 1 } },
    ],
    ['postgres://db?sslmode=require&uselibpqcompat=true', { endpoint: { ssl: { rejectUnauthorized: false } } }],
    ['postgres://db?uselibpqcompat=true&sslmode=verify-full', { endpoint: { ssl: { rejectUnauthorized: true } } }],
    [
      'postgres://db?sslmode=require&sslnegotiation=direct',
      { endpoint: { driverOptions: { sslnegotiation: 'direct' } } },
    ],
    [
      'postgres://db?socket_timeout=3&target_session_attrs=read-write',
      { endpoint: { driverOptions: { query_timeout: 3000 } } },
    ],
    [
      'postgres://db?connect_timeout=0&pool_timeout=0',
      { limits: { connectTimeoutMs: 120_000, acquireTimeoutMs: NO_LIMIT } },
    ],
    ['postgres://db?schema=Tenant', { endpoint: { searchPath: '"Tenant"' } }],
    ['jdbc:postgresql://db/shop?currentSchema=a&sslMode=disable', { endpoint: { searchPath: 'a', ssl: false } }],
    ['mysql://db?reconnect=true&connectTimeout=250&connectionLimit=3', { limits: { connectTimeoutMs: 250, max: 3 } }],
    [
      'mysql://db?ssl=Amazon RDS&maxPreparedStatements=5',
      { endpoint: { ssl: { profile: 'Amazon RDS' }, driverOptions: { maxPreparedStatements: 5 } } },
    ],
  ])('%s', (url, node) => {
    expect(first(url)).toMatchObject(node);
    expect(warnings).toEqual([]);
  });

  test('an unknown parameter gives one warning', () => {
    resolveSettings({ url: 'postgres://db?shema=hunter2', replication: { read: ['db2', 'db3'] } });
    expect(warnings).toEqual([
      'url.shema: Unknown URL parameter for postgres, which is ignored. Did you mean "schema"?',
    ]);
  });

  test.each([
    ['postgres://app:a,b@one:1,two,[::1]:3/shop', ['one:1', 'two:5432', '[::1]:3']],
    ['postgres:///shop?host=one,two&port=1,2', ['one:1', 'two:2']],
    ['postgres://one,two/shop?port=7', ['one:7', 'two:7']],
  ])('%s lists the nodes that may be the primary', (url, names) => {
    const expected = names.map((name) => `write ${name}`);
    expect(nodesOf(url)).toEqual(expected);
    expect(nodesOf({ url, replication: { read: 'postgres://other:5432' } })).toEqual([...expected, 'read other:5432']);
    expect(nodesOf(configFromEnv({ DATABASE_URL: url }))).toEqual(expected);
  });
});

describe('blocks', () => {
  const stream = () => {};
  class PostgreSqlDriver {}
  test.each([
    [
      'pg',
      {
        dialect: 'pg',
        max: 4,
        min: 1,
        idleTimeoutMillis: 0,
        connectionTimeoutMillis: 900,
        maxLifetimeSeconds: 2,
        allowExitOnIdle: true,
        application_name: 'shop',
        statement_timeout: 5,
        stream,
      },
      {
        limits: { max: 4, min: 1, idleTimeoutMs: NO_LIMIT, connectTimeoutMs: 900, maxLifetimeMs: 2000 },
        endpoint: { driverOptions: { application_name: 'shop', statement_timeout: 5, stream } },
      },
    ],
    [
      'mysql2',
      {
        uri: 'mysql://db',
        waitForConnections: true,
        connectionLimit: 3,
        maxIdle: 3,
        idleTimeout: 60_000,
        queueLimit: 0,
        enableKeepAlive: true,
        ssl: 'Amazon RDS',
      },
      {
        name: 'db:3306',
        limits: { max: 3, idleTimeoutMs: 60_000, maxWaiting: 10_000 },
        endpoint: { driverOptions: { enableKeepAlive: true } },
      },
    ],
    ['mysql2 without a queue', { uri: 'mysql://db', waitForConnections: false }, { limits: { maxWaiting: 0 } }],
    [
      'NestJS with TypeORM',
      {
        type: 'postgres',
        driver: {},
        autoLoadEntities: true,
        retryAttempts: 3,
        logger: 'advanced-console',
        applicationName: 'shop',
        extra: { idleTimeoutMillis: 5 },
      },
      { limits: { idleTimeoutMs: 5 }, endpoint: { driverOptions: { application_name: 'shop' } } },
    ],
    [
      'Knex',
      {
        client: 'pg',
        connection: { host: 'db', user: 'app', ssl: true },
        searchPath: ['Shop', 'public'],
        pool: { min: 2, max: 7, propagateCreateError: false },
        acquireConnectionTimeout: 50,
        migrations: {},
      },
      {
        name: 'db:5432',
        endpoint: { user: 'app', ssl: {}, searchPath: '"Shop",public' },
        limits: { max: 7, acquireTimeoutMs: 50 },
      },
    ],
    ['Knex with a URL', { client: 'mysql2', connection: 'mysql://db/shop' }, { endpoint: { database: 'shop' } }],
    [
      'MikroORM',
      { driver: PostgreSqlDriver, dbName: 'shop', entitiesTs: [], driverOptions: { connection: { ssl: { ca: 'x' } } } },
      { endpoint: { port: 5432, database: 'shop', ssl: { ca: 'x' } } },
    ],
    ['Laravel', { driver: 'mysql', options: [] }, { name: 'localhost:3306' }],
  ])('%s', (_, options, node) => {
    expect(first(options)).toMatchObject(node);
    expect(warnings).toEqual([]);
  });

  test('the replicas of AdonisJS and MikroORM', () => {
    const replicas = {
      write: { connection: { host: 'db1' } },
      read: { connection: [{ host: 'db2' }, 'postgres://db3'] },
    };
    const adonis = {
      connection: 'main',
      connections: { main: { client: 'pg', connection: { user: 'app' }, replicas } },
    };
    const mikro = {
      clientUrl: 'postgresql://db1',
      replicas: [{ host: 'db2' }, { host: 'db3' }],
      preferReadReplicas: false,
    };
    for (const block of [adonis, mikro])
      expect(nodesOf(block)).toEqual(['write db1:5432', 'read db2:5432', 'read db3:5432']);
    expect([resolveSettings(adonis).nodes[1].endpoint.user, resolveSettings(mikro).routing.reads]).toEqual([
      'app',
      'primary',
    ]);
  });

  test("Knex's afterCreate runs as onConnect", async () => {
    const afterCreate = (native, done) => setImmediate(done, native.error);
    const { onConnect } = resolveSettings({ client: 'pg', pool: { afterCreate } });
    await onConnect({ native: {} });
    await expect(onConnect({ native: { error: new Error('no schema') } })).rejects.toThrow('no schema');
  });

  test('a typo is still refused', () => {
    expect(problemsOf(() => first({ dialect: 'pg', aplication_name: 'x', connection: { hots: 'db' } }))).toEqual({
      aplication_name: 'Unknown option. Did you mean "application_name"?',
      'connection.hots': 'Unknown option. Did you mean "host"?',
    });
  });
});

describe('what the driver would read otherwise', () => {
  const connectionString = 'postgres://app:hunter2@live/shop';
  test.each([
    [{ connectionString, host: 'other' }, {}, 'other:5432', /^host: .*connectionString/],
    [{ connectionString, password: 'hunter22' }, {}, 'live:5432', /^password: .*connectionString/],
    [{ dialect: 'pg' }, { PGHOST: 'live' }, 'localhost:5432', /^host: .*PGHOST/],
    [{ connectionString }, { PGPORT: '6543' }, 'live:5432', /^port: .*PGPORT/],
    [
      { connectionString, replication: { read: [{ host: undefined }] } },
      {},
      'live:5432',
      /^replication.read\[0\].host: .*shared host/,
    ],
    [{ connectionString, maxUses: 5 }, {}, 'live:5432', /^maxUses: Has no effect/],
  ])('%j with %j gives a warning', (options, env, name, warning) => {
    for (const [key, value] of Object.entries(env)) vi.stubEnv(key, value);
    expect([first(options).name, warnings]).toEqual([name, [expect.stringMatching(warning)]]);
  });

  test('settings that agree give none', () => {
    vi.stubEnv('PGHOST', 'other');
    first({ connectionString, host: 'live', user: 'app', replication: { read: [{ port: 5433 }] } });
    expect(warnings).toEqual([]);
  });
});

describe('variables of other names', () => {
  const DATABASE_URL = 'postgres://app@db1/shop';
  const settingsOf = (env) => resolveSettings(configFromEnv(env));

  test.each([
    'DATABASE_READ_URL',
    'DATABASE_READONLY_URL',
    'READ_DATABASE_URL',
    'REPLICA_DATABASE_URL',
    'DATABASE_URL_REPLICA',
    'DB_REPLICA_URL',
    'DB_REPLICA_HOST',
    'DB_REPLICA_HOSTS',
    'DB_READER_HOST',
    'DB_HOST_READ',
    'DB_READ_REPLICA_HOST',
    'DB_REPLICA1_HOST',
    'DB_REPLICA_HOST_2',
  ])('%s gives a replica', (name) => {
    const env = { DATABASE_URL, [name]: name.includes('URL') ? 'postgres://db2' : 'db2' };
    expect([nodesOf(configFromEnv(env)), warnings]).toEqual([['write db1:5432', 'read db2:5432'], []]);
  });

  test.each([
    [{ PGHOST: 'db', PGPORT: '7', PGUSER: 'app', PGPASSWORD: 'hunter2', PGDATABASE: 'shop', PGSSLMODE: 'require' }],
    [
      {
        DB_HOST: 'db',
        DB_PORT: '7',
        DB_TYPE: 'postgres',
        DB_USER: 'app',
        DB_PASS: 'hunter2',
        DB_NAME: 'shop',
        DB_SSL: 'true',
      },
    ],
    [{ DATABASE_URL: 'postgres://app@db:7/shop', PGPASSWORD: 'hunter2', PGUSER: 'other', DATABASE_SSL: '1' }],
    [{ POSTGRES_URL: 'postgres://app:hunter2@db:7/shop?sslmode=require', POSTGRES_HOST: 'direct' }],
  ])('%j', async (env) => {
    const { name, dialect, nodes } = settingsOf(env);
    const { user, password, ssl } = nodes[0].endpoint;
    expect([dialect, name, user, await password(), ssl, warnings]).toEqual([
      'postgres',
      'db:7/shop',
      'app',
      'hunter2',
      {},
      [],
    ]);
  });

  test('TLS is refined only where it is on', () => {
    const lax = { DATABASE_URL, DB_SSL_REJECT_UNAUTHORIZED: 'false' };
    const ssl = (env) => settingsOf(env).nodes[0].endpoint.ssl;
    expect([ssl(lax), ssl({ ...lax, DB_SSL: 'false' }), ssl({ ...lax, DB_SSL: 'true' })]).toEqual([
      undefined,
      false,
      { rejectUnauthorized: false },
    ]);
  });

  test.each([
    [{ PGHOST: 'local', PGPORT: '7' }, []],
    [{ POSTGRES_PASSWORD: 'hunter2', MYSQL_HOST: 'other' }, []],
    [{ DB_PASSWORD: 'a', DB_PASS: 'hunter2' }, [/^DB_PASS: .*DB_PASSWORD/]],
    [{ DATABASE_URL: `${DATABASE_URL}?ssl=true`, DB_SSL: 'false' }, [/^DB_SSL: .*opposite/]],
    [{ DB_READ_HOST: 'db2', DB_REPLICA_HOST: 'db3' }, [/^DB_REPLICA_HOST: /]],
    [{ DATABASE_PORT: 'tcp://10.0.0.1:5432', DB_TYPE: 'mongodb' }, [/^DB_TYPE: /, /^DATABASE_PORT: /]],
    [{ DATABASE_HOST: 'other', DATABASE_PORT: '7' }, [/^DATABASE_HOST: /]],
  ])('%j changes nothing that ours say', (env, expected) => {
    const ours = Object.entries(env).filter(([name]) => /^(DATABASE_URL|DB_PASSWORD|DB_READ_HOST)$/.test(name));
    expect(configFromEnv({ DATABASE_URL, ...env })).toEqual(
      configFromEnv({ DATABASE_URL, ...Object.fromEntries(ours) }),
    );
    expect(warnings).toEqual(expected.map((pattern) => expect.stringMatching(pattern)));
  });
});
