import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import type { ReplicatedDatabaseOptions } from '../../src/config/options/options.js';
import { resolveSettings } from '../../src/config/resolving/resolve-settings.js';
import type { NodeSettings } from '../../src/config/settings.js';
import { createMySqlEngine } from '../../src/engines/mysql/engine.js';
import { createPostgresEngine } from '../../src/engines/postgres/engine.js';
import { type Cluster, startCluster } from '../../tools/servers/index.js';

const ENGINES = { postgres: createPostgresEngine, mysql: createMySqlEngine };
/** Reaches the server on 127.0.0.1 by an address that its certificate does not hold. */
const UNCERTIFIED_HOST = '::ffff:127.0.0.1';

describe.each(['postgres', 'mysql'] as const)('what the options mean to %s', (engine) => {
  let cluster: Cluster;
  beforeAll(async () => {
    cluster = await startCluster(engine, { replicas: 0, tls: true, hops: false });
  });
  afterAll(() => cluster?.stop());

  async function ask(options: ReplicatedDatabaseOptions, sql: string) {
    const { endpoint } = resolveSettings({ url: cluster.primary.url, ...options }).nodes[0] as NodeSettings;
    const request = {
      endpoint,
      password: await endpoint.password(),
      readOnly: false,
      signal: AbortSignal.timeout(20_000),
    };
    const connection = await ENGINES[engine]().connect(request);
    try {
      return (await connection.ask(sql))[0];
    } finally {
      await connection.close();
    }
  }

  async function isEncrypted(options: ReplicatedDatabaseOptions) {
    const sql = {
      postgres: 'SELECT cipher AS "Value" FROM pg_stat_ssl WHERE pid = pg_backend_pid()',
      mysql: "SHOW SESSION STATUS LIKE 'Ssl_cipher'",
    };
    return Boolean((await ask(options, sql[engine]))?.Value);
  }

  test('each TLS mode checks what it says', async () => {
    const ssl = { ca: cluster.ca };
    expect(await isEncrypted({ ssl: 'disable' })).toBe(false);
    expect(await isEncrypted({ ssl: 'no-verify' })).toBe(true);
    await expect(isEncrypted({ ssl: 'require' })).rejects.toThrow(/certificate/);
    await expect(isEncrypted({ ssl: 'verify-ca' })).rejects.toThrow(/certificate/);
    expect(await isEncrypted({ sslmode: 'verify-full', ssl })).toBe(true);
    expect(await isEncrypted({ sslmode: 'verify-ca', ssl, host: UNCERTIFIED_HOST })).toBe(true);
    await expect(isEncrypted({ sslmode: 'verify-full', ssl, host: UNCERTIFIED_HOST })).rejects.toThrow(
      /does not match/,
    );
  });

  test("the connection's settings arrive, through a socket file given as the host", async () => {
    const host = cluster.primary.socketPath;
    if (engine === 'postgres') {
      const sql =
        "SELECT current_setting('search_path') AS path, extract(timezone FROM now())::int AS east, inet_server_addr() AS address";
      expect(await ask({ host, searchPath: '"my app", public', timezone: '+02:00' }, sql)).toEqual({
        path: '"my app", public',
        east: '7200',
        address: null,
      });
    } else {
      const options = { host, charset: 'utf8mb4', collation: 'utf8mb4_bin' };
      expect(await ask(options, 'SELECT @@collation_connection AS name')).toEqual({ name: 'utf8mb4_bin' });
    }
  });
});
