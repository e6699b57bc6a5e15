import { execFile } from 'node:child_process';
import { connect, createServer } from 'node:net';
import { dirname } from 'node:path';
import { Writable } from 'node:stream';
import { inspect, promisify } from 'node:util';
import pino from 'pino';
import { describe, expect, it } from 'vitest';
import { APP, ENGINES, waitFor } from '../../tools/servers/index.js';
import { failureOf, nextId, occupy, sqlFor, statusOf, whoAnswers } from '../support/traffic.js';
import { useCluster } from '../support/use-cluster.js';

describe.each(ENGINES)('connections on %s', (engine) => {
  const fixture = useCluster(engine, { tls: true });
  const { sleep, connectionId } = sqlFor(engine);
  const postgres = engine === 'postgres';
  const alone = (options = {}) => fixture.open({ replication: { write: fixture.cluster.primary.node }, ...options });
  const idOf = async (db) => (await db.query(`SELECT ${connectionId} AS id`)).rows[0].id;
  const noSockets = () => waitFor(() => fixture.cluster.servers.every(({ hop }) => hop.openSockets === 0));

  it('connects by URL and by unix socket', async () => {
    const { cluster } = fixture;
    const { socketPath, directPort } = cluster.replicas[0];
    const read = [{ socketPath: postgres ? dirname(socketPath) : socketPath, port: directPort }];
    const db = fixture.open({ dialect: undefined, replication: { write: cluster.primary.url, read } });
    await db.connect();
    expect([await whoAnswers(db, cluster), await whoAnswers(db, cluster, { use: 'primary' })]).toEqual([
      'replica1',
      'primary',
    ]);
    expect((await failureOf(db.query(`SELECT ${sleep(30)}`, [], { timeoutMs: 200 }))).code).toBe('QUERY_TIMEOUT');
    await waitFor(async () => !(await cluster.replicas[0].runningStatements()).some((sql) => sql.includes('(30)')));
  });

  it.each(['127.0.0.1', 'localhost'])('uses TLS with a private CA for %s', async (host) => {
    const db = alone({
      ssl: { ca: fixture.cluster.ca },
      replication: { write: { host, port: fixture.cluster.primary.port } },
    });
    const cipher = postgres
      ? 'SELECT cipher AS "Value" FROM pg_stat_ssl WHERE pid = pg_backend_pid()'
      : "SHOW SESSION STATUS LIKE 'Ssl_cipher'";
    expect((await db.query(cipher)).rows[0].Value).toMatch(/AES|CHACHA/);
    expect((await failureOf(db.query(`SELECT ${sleep(31)}`, [], { timeoutMs: 200 }))).code).toBe('QUERY_TIMEOUT');
    await waitFor(async () => !(await fixture.cluster.primary.runningStatements()).some((sql) => sql.includes('(31)')));
  });

  it.runIf(postgres)('starts TLS directly, for a cancel too', async ({ skip }) => {
    const [{ version }] = await fixture.cluster.primary.admin(
      "SELECT current_setting('server_version_num') AS version",
    );
    skip(version < 170_000, 'direct TLS came with PostgreSQL 17');
    const db = alone({ url: 'postgres://?sslmode=require&uselibpqcompat=true&sslnegotiation=direct' });
    expect((await db.query('SELECT 1 AS n')).rows).toEqual([{ n: 1 }]);
    const failure = await failureOf(db.query('SELECT pg_sleep(33)', [], { timeoutMs: 300 }));
    expect(failure.code).toBe('QUERY_TIMEOUT');
    await waitFor(async () => !(await fixture.cluster.primary.runningStatements()).some((sql) => sql.includes('(33)')));
  });

  it.runIf(!postgres)("checks the certificate against Amazon's authorities when told to", async () => {
    expect((await failureOf(alone({ ssl: 'Amazon RDS' }).query('SELECT 1'))).message).toMatch(/certificate/);
  });

  it('refuses a certificate from an unknown CA', async () => {
    expect((await failureOf(alone({ ssl: true }).query('SELECT 1'))).message).toMatch(/certificate/);
  });

  it('refuses a certificate made out to another host', async () => {
    // Another loopback address, which the certificate does not name.
    const relay = createServer((socket) => {
      const upstream = connect(fixture.cluster.primary.port, '127.0.0.1');
      for (const end of [socket, upstream])
        end.on('error', () => {}).on('close', () => [socket.destroy(), upstream.destroy()]);
      socket.pipe(upstream).pipe(socket);
    });
    await new Promise<void>((resolve) => relay.listen(0, '127.0.0.2', resolve));
    const write = { host: '127.0.0.2', port: (relay.address() as { port: number }).port };
    const db = alone({ ssl: { ca: fixture.cluster.ca }, replication: { write } });
    try {
      expect((await failureOf(db.query('SELECT 1'))).message).toMatch(/does not match/);
    } finally {
      await db.close();
      relay.close();
    }
  });

  it('asks the user and password functions and runs onConnect for each new connection', async () => {
    let asked = 0;
    const seen: unknown[] = [];
    const db = fixture.open({
      user: async () => APP.user,
      password: async () => {
        asked++;
        return APP.password;
      },
      onConnect: async (connection, node) => {
        seen.push(node);
        await connection.query(postgres ? "SET TIME ZONE 'Asia/Tokyo'" : "SET time_zone = '+09:00'");
      },
    });
    await db.connect();
    const before = asked;
    const zone = postgres ? "SELECT current_setting('TimeZone') AS zone" : 'SELECT @@time_zone AS zone';
    for (const use of ['primary', 'replica', 'replica', 'primary', 'replica']) {
      expect((await db.query(zone, [], { use })).rows[0].zone).toMatch(/Tokyo|09:00/);
    }
    expect(asked - before).toBe(3);
    expect(seen).toHaveLength(3);
    expect(seen).toContainEqual({ name: 'primary', role: 'primary', pool: 'write' });
    expect(seen).toContainEqual({ name: 'replica2', role: 'replica', pool: 'read' });
  });

  it("gives a refused login's own error, and shows no password anywhere", async () => {
    const secret = 'not-the-Passw0rd';
    let told = '';
    const sink = new Writable({
      write(line, _, done) {
        told += line;
        done();
      },
    });
    const db = fixture.open({
      password: secret,
      logger: pino({ level: 'debug' }, sink),
      failover: { waitMs: 600_000 },
    });
    db.on('node:down', (event) => sink.write(inspect(event, { depth: 9, showHidden: true })));
    const errors = await Promise.all(
      [db.connect(), db.query('SELECT 1'), db.query('DELETE FROM notes')].map(failureOf),
    );
    expect(errors.map(({ code }) => code)).toEqual(Array(3).fill(postgres ? '28P01' : 'ER_ACCESS_DENIED_ERROR'));
    expect(told).toContain('node:down');
    const shown = [db, db.status(), errors].map((each) =>
      inspect(each, { depth: 9, showHidden: true, customInspect: false }),
    );
    expect([told, inspect(db), JSON.stringify(db), ...shown].join()).not.toContain(secret);
  });

  it('tells each caller why its connect failed, and backs off', async () => {
    let tries = 0;
    const db = alone({
      onConnect: () => {
        tries++;
        throw new Error('no schema');
      },
    });
    const errors = await Promise.all(Array.from({ length: 25 }, () => failureOf(db.query('DELETE FROM notes'))));
    expect(new Set(errors.map(({ message }) => message))).toEqual(new Set(['no schema']));
    expect(tries).toBeLessThan(25);
    expect(statusOf(db, 'primary')).toMatchObject({ state: 'up', connections: { total: 0, waiting: 0 } });
  });

  it.each(['the listener', 'the password function'])('serves from open connections while %s fails', async (broken) => {
    const { hop } = fixture.cluster.primary;
    let failing = false;
    let tries = 0;
    const password = () => {
      tries++;
      if (failing && broken === 'the password function') throw new Error('vault is away');
      return APP.password;
    };
    const db = alone({ password });
    await (await occupy(2, (body) => db.withConnection(body)))();
    failing = true;
    if (broken === 'the listener') await hop.refuseNew();
    tries = 0;
    const write = () => db.query(`UPDATE items SET name = name WHERE id = 0`);
    await Promise.all(Array.from({ length: 200 }, write));
    expect(tries).toBeLessThan(30);
    expect(statusOf(db, 'primary')).toMatchObject({ state: 'up', connections: { total: 2 } });
    failing = false;
    await hop.heal();
    await (await occupy(5, (body) => db.withConnection(body)))();
  });

  it('refuses at once between tries of a refused login, and recovers by itself', async () => {
    let password: string = APP.password;
    let tries = 0;
    const db = alone({
      password: () => {
        tries++;
        return password;
      },
    });
    await db.connect();
    password = 'rotated';
    for (let call = 0; call < 100; call++)
      expect((await failureOf(db.query('DELETE FROM notes WHERE id = 0'))).message).toMatch(/password/);
    expect(tries).toBeLessThan(30);
    password = APP.password;
    await waitFor(() => db.query('DELETE FROM notes WHERE id = 0').catch(() => false));
  });

  it("queues for the connections that the user's limit allows", async () => {
    const { primary } = fixture.cluster;
    const limit = (count) =>
      primary.admin(
        postgres
          ? `ALTER ROLE app CONNECTION LIMIT ${count || -1}`
          : `ALTER USER app WITH MAX_USER_CONNECTIONS ${count}`,
      );
    await waitFor(async () => (await primary.appConnections()) === 0);
    await limit(5);
    try {
      const db = alone();
      await db.connect();
      await db.query('DELETE FROM notes WHERE id = 0');
      await Promise.all(Array.from({ length: 60 }, () => db.query('DELETE FROM notes WHERE id = 0')));
    } finally {
      await limit(0);
    }
  });

  it.runIf(postgres)("stops the statement after pg's own query_timeout, and blames no node", async () => {
    const db = fixture.open({ driverOptions: { query_timeout: 1500 }, pools: { read: { algorithm: 'priority' } } });
    await db.connect();
    expect((await failureOf(db.query('SELECT pg_sleep(32)'))).message).toBe('Query read timeout');
    await waitFor(
      async () => !(await fixture.cluster.replicas[0].runningStatements()).some((sql) => sql.includes('(32)')),
    );
    expect(await whoAnswers(db, fixture.cluster)).toBe('replica1');
  });

  it('gives up on a hung connect, and frees its slot', async () => {
    let hang = true;
    const db = alone({
      pool: { max: 1, connectTimeoutMs: 1500 },
      onConnect: () => (hang ? new Promise(() => {}) : undefined),
    });
    expect((await failureOf(db.query('DELETE FROM notes'))).message).toContain('onConnect did not finish');
    hang = false;
    expect((await db.query('SELECT 1 AS n')).rows).toEqual([{ n: 1 }]);
  });

  it('bounds the wait queue and the wait, and forgets a waiter that gives up', async () => {
    const db = alone({ pool: { max: 1, maxWaiting: 2, acquireTimeoutMs: 1500 } });
    const release = await occupy(1, (body) => db.withConnection(body));
    const id = nextId();
    const controller = new AbortController();
    const waiting = [
      db.query('SELECT 1'),
      db.query(`INSERT INTO notes VALUES (${id}, '')`, [], { signal: controller.signal }),
    ].map(failureOf);
    expect((await failureOf(db.query('SELECT 1'))).code).toBe('POOL_FULL');
    expect(statusOf(db, 'primary').connections).toEqual({ total: 1, idle: 0, busy: 1, waiting: 2 });
    controller.abort();
    expect(await Promise.all(waiting)).toMatchObject([
      { code: 'POOL_TIMEOUT', message: expect.stringContaining('1 of 1 in use') },
      { name: 'AbortError' },
    ]);
    await release();
    expect((await db.query(`SELECT id FROM notes WHERE id = ${id}`)).rows).toEqual([]);
  });

  it('never opens more than max, beside the probe connection', async () => {
    const db = alone({ pool: { max: 3 } });
    expect(new Set(await Promise.all(Array.from({ length: 300 }, () => idOf(db)))).size).toBeLessThanOrEqual(3);
    expect(fixture.cluster.primary.hop.openSockets).toBeLessThanOrEqual(4);
  });

  it('keeps min connections, and closes idle ones above it', async () => {
    const db = alone({ pool: { min: 2, idleTimeoutMs: 100 } });
    await db.connect();
    await waitFor(() => statusOf(db, 'primary').connections.total === 2);
    const release = await occupy(5, (body) => db.withConnection(body));
    expect(statusOf(db, 'primary').connections.total).toBe(5);
    await release();
    await waitFor(
      () => statusOf(db, 'primary').connections.total === 2 && fixture.cluster.primary.hop.openSockets === 3,
    );
  });

  it('replaces a connection at the end of its lifetime, but not under its holder', async () => {
    const db = alone({ pool: { max: 2, maxLifetimeMs: 150 } });
    let release = () => {};
    const gate = new Promise<void>((resolve) => {
      release = resolve;
    });
    const held = db.withConnection(async () => [await idOf(db), await gate.then(() => idOf(db))]);
    const ids = new Set();
    await waitFor(async () => ids.add(await idOf(db)).size >= 3);
    release();
    const [first, last] = await held;
    expect(last).toBe(first);
  });

  it('lets running work finish on close, refuses new work, and leaves no socket', async () => {
    const db = fixture.open();
    await db.connect();
    const id = nextId();
    const read = db.query(`SELECT ${sleep(0.3)}`);
    const write = db.transaction(async (tx) => {
      await tx.query(`SELECT ${sleep(0.2)}`);
      await db.query(`INSERT INTO notes VALUES (${id}, '')`);
    });
    const closed = db.close();
    expect((await failureOf(db.query('SELECT 1'))).code).toBe('CLOSED');
    await Promise.all([read, write, closed, db[Symbol.asyncDispose]()]);
    expect(await fixture.cluster.primary.admin(`SELECT id FROM notes WHERE id = ${id}`)).toEqual([{ id }]);
    await noSockets();
  });

  it('ends what is left at the deadline of close, also on silent nodes', async () => {
    const db = fixture.open({ pool: { max: 1 }, consistency: { mode: 'eventual' }, health: { timeoutMs: 60_000 } });
    const statements = ['SELECT 1', 'SELECT 1', 'DELETE FROM notes WHERE id = 0', 'DELETE FROM notes WHERE id = 0'];
    for (const sql of statements) await db.query(sql);
    for (const { hop } of fixture.cluster.servers) hop.freeze();
    const calls = statements.map((sql) => failureOf(db.query(sql)));
    await db.close({ timeoutMs: 100 });
    expect((await Promise.all(calls)).map(({ code }) => code)).toEqual([
      'CLOSED',
      'CLOSED',
      'OUTCOME_UNKNOWN',
      'CLOSED',
    ]);
    await fixture.cluster.heal();
    await noSockets();
  });

  it.each([
    ['is never closed', ''],
    [
      'is closed',
      "await db.close(); console.log('closed', process.getActiveResourcesInfo().filter((kind) => /TCP|Timeout/.test(kind)));",
    ],
  ])('keeps a script alive while it works and no longer, when it %s', async (_, ending) => {
    await fixture.cluster.replicas[1].hop.cut();
    const script = `
      const { ReplicatedDatabase } = require('./src/index.ts');
      (async () => {
        const db = new ReplicatedDatabase(${JSON.stringify(fixture.cluster.config({ pool: { min: 1 } }))});
        await db.query("SELECT ${sleep(0.2)}");
        await db.transaction((tx) => tx.query('DELETE FROM notes WHERE id = 0'));
        for (let round = 0; round < 20; round++) await Promise.all([1, 2, 3].map(() => db.query('SELECT 1')));
        console.log('done');
        ${ending}
      })();`;
    const { stdout } = await promisify(execFile)(process.execPath, ['--require', 'tsx/cjs', '-e', script], {
      timeout: 40_000,
    });
    expect(stdout).toBe(ending ? 'done\nclosed []\n' : 'done\n');
  });
});
