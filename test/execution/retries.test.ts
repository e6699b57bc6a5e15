import { rename } from 'node:fs/promises';
import { describe, expect, it } from 'vitest';
import { ENGINES, waitFor } from '../../tools/servers/index.js';
import { failureOf, recordEvents, shares, sqlFor, startReaders, statusOf, whoAnswers } from '../support/traffic.js';
import { useCluster } from '../support/use-cluster.js';

describe.each(ENGINES)('the retries of a read on %s', (engine) => {
  const fixture = useCluster(engine);
  const { sleep, kill, p, series } = sqlFor(engine);
  const postgres = engine === 'postgres';
  const first = { pools: { read: { algorithm: 'priority' } } } as const;
  const open = async (options = {}) => {
    const db = fixture.open(options);
    await db.connect();
    return db;
  };
  const idsRunning = async (server, text: string) => {
    const from = postgres
      ? `pid AS id FROM pg_stat_activity WHERE usename = 'app' AND state = 'active' AND query`
      : `id FROM information_schema.processlist WHERE user = 'app' AND info`;
    return (await server.admin(`SELECT ${from} LIKE '%${text}%'`)).map(({ id }) => id);
  };
  const runsOn = async (server, text: string) => (await idsRunning(server, text)).length > 0;

  /** Does `harm` wherever the read shows up, and returns those servers with the read's error. */
  const hunt = async (read: Promise<unknown>, text: string, harm: (server, id: number) => unknown) => {
    const victims = new Map<string, string>();
    let error: Error | undefined;
    const failed = failureOf(read).then((thrown) => (error = thrown));
    await waitFor(async () => {
      for (const server of fixture.cluster.servers.filter(({ running }) => running)) {
        for (const id of await idsRunning(server, text)) {
          if (victims.has(`${server.name} ${id}`)) continue;
          victims.set(`${server.name} ${id}`, server.name);
          await harm(server, id);
        }
      }
      return error !== undefined;
    });
    return { servers: [...victims.values()].sort(), error: await failed };
  };

  it("gives the server's error when an operator has killed it twice, and bans nobody", async () => {
    const db = await open();
    const events = recordEvents(db);
    const { servers, error } = await hunt(db.query(`SELECT ${sleep(41)}`), '(41)', (server, id) =>
      server.admin(kill(id)),
    );
    expect(servers).toEqual(['replica1', 'replica2']);
    expect(error.code).toMatch(/57P01|ER_CONNECTION_KILLED|PROTOCOL_CONNECTION_LOST|1927/);
    expect(events('node:down')).toEqual([]);
  });

  it('is not sent again with readRetries: 0, although a dead node still costs it nothing', async () => {
    const { cluster } = fixture;
    const db = await open({ ...first, failover: { readRetries: 0 } });
    const { servers } = await hunt(db.query(`SELECT ${sleep(42)}`), '(42)', (server, id) => server.admin(kill(id)));
    expect(servers).toEqual(['replica1']);
    cluster.replicas[0].hop.cut();
    await waitFor(() => statusOf(db, 'replica1').connections.total === 0);
    expect(await whoAnswers(db, cluster)).toBe('replica2');
  });

  it('keeps a read that crashes its servers from the primary, also if its text was harmless before', async () => {
    const db = await open();
    const sql = `SELECT ${sleep(p(1))} AS poison`;
    for (let run = 0; run < 20; run++) await db.query(sql, [0]);
    const { servers } = await hunt(db.query(sql, [43]), 'poison', async (server) => {
      // A crash takes a moment, which tells it from a node that was going down anyway.
      await server.admin(`SELECT ${sleep(0.1)}`);
      await server.kill();
    });
    expect(servers).toEqual(['replica1', 'replica2']);
  });

  it('fails no read when the replicas are cut one just after the other', async () => {
    const { cluster } = fixture;
    for (const gap of [() => new Promise(setImmediate), () => cluster.primary.admin('SELECT 1')]) {
      const db = await open();
      const readers = startReaders(db, cluster, 16);
      await waitFor(readers.served('replica2', 100));
      cluster.replicas[0].hop.cut();
      await gap();
      cluster.replicas[1].hop.cut();
      await waitFor(readers.served('primary'));
      await readers.stop();
      expect(readers.errors).toEqual([]);
      await cluster.heal();
    }
  });

  it.runIf(!postgres)('fails over max_allowed_packet as the driver does, and bans nobody', async () => {
    const db = await open();
    const events = recordEvents(db);
    const error = await failureOf(db.query('SELECT id FROM items WHERE name = ?', ['x'.repeat(17 * 2 ** 20)]));
    expect(error.code).toMatch(/ER_NET_PACKET_TOO_LARGE|EPIPE|ECONNRESET|PROTOCOL_CONNECTION_LOST/);
    expect(events('node:down')).toEqual([]);
    expect(events('failover').map(({ to }) => to)).not.toContain('primary');
  });

  it.each(['freeze', 'cut'])('cancels the original of a read that it moved after a %s', async (fault) => {
    const { cluster } = fixture;
    const [left, taken] = cluster.replicas;
    const db = await open(first);
    const leaving = new AbortController();
    const read = failureOf(db.query(`SELECT ${sleep(44)}`, [], { signal: leaving.signal }));
    await waitFor(() => runsOn(left, '(44)'));
    left.hop[fault]();
    await waitFor(() => runsOn(taken, '(44)'));
    await left.hop.heal();
    await waitFor(async () => !(await runsOn(left, '(44)')), { timeoutMs: 20_000 });
    leaving.abort();
    await read;
    await waitFor(async () => !(await runsOn(taken, '(44)')), { timeoutMs: 20_000 });
  });

  it('cancels the reads that closing cuts off', async () => {
    const [replica] = fixture.cluster.replicas;
    const db = await open(first);
    const read = failureOf(db.query(`SELECT ${sleep(45)}`));
    await waitFor(() => runsOn(replica, '(45)'));
    await db.close({ timeoutMs: 0 });
    expect((await read).code).toBe('CLOSED');
    await waitFor(async () => !(await runsOn(replica, '(45)')), { timeoutMs: 20_000 });
  });

  it.each(['signal', 'timeoutMs'])("frees a stream's connection on its %s, though nobody reads on", async (how) => {
    const db = await open({ ...first, pool: { max: 1 } });
    const leaving = new AbortController();
    const rows = db.stream(series(5_000_000), [], how === 'signal' ? { signal: leaving.signal } : { timeoutMs: 1500 });
    await rows.next();
    leaving.abort(new Error('left'));
    await waitFor(() => statusOf(db, 'replica1').connections.busy === 0);
    expect((await failureOf(rows.next())).message).toMatch(how === 'signal' ? /left/ : /timeoutMs/);
  });

  it('finds a table and a column that the replicas have yet to get, and returns to them', async () => {
    const { cluster } = fixture;
    const db = await open();
    await Promise.all(cluster.replicas.map((replica) => replica.pauseReplay()));
    await cluster.primary.admin('CREATE TABLE arrived (id int); ALTER TABLE notes ADD COLUMN title text');
    if (postgres) await cluster.primary.admin('GRANT SELECT ON arrived TO app');
    const texts = ['count(*) FROM arrived', 'count(title) FROM notes'];
    const ask = async (text) => (await db.query(`SELECT ${cluster.nodeSql} AS node, ${text}`)).rows[0].node;
    expect(await ask(texts[1])).toBe('primary');
    // It was no write, so other reads are not held to it.
    expect(await shares(db, cluster, 4)).toEqual({ replica1: 2, replica2: 2 });
    for (const text of [...texts, ...texts]) expect(await ask(text)).toBe('primary');
    await cluster.heal();
    for (const text of texts) await waitFor(async () => (await ask(text)).startsWith('replica'));
  });

  it('keeps plain mistakes off the primary, and an error with its pool if that has no fallback', async () => {
    const { cluster } = fixture;
    const failedOn = (db) => {
      const nodes: string[] = [];
      db.on('query:error', ({ node }) => nodes.push(node));
      return nodes;
    };
    const db = await open({ consistency: { waitMs: 10_000 } });
    const nodes = failedOn(db);
    for (let count = 0; count < 10; count++)
      expect((await failureOf(db.query(`SELECT typo_${count} FROM items`))).code).toMatch(/42703|ER_BAD_FIELD_ERROR/);
    expect(nodes.filter((node) => node.startsWith('replica'))).toHaveLength(10);

    const [lagging, confined] = [await open(), await open({ pools: { read: { fallback: false } } })];
    await Promise.all(cluster.replicas.map((replica) => replica.pauseReplay()));
    await cluster.primary.admin('ALTER TABLE notes ADD COLUMN author text');
    const startedAtMs = performance.now();
    const underLag = failedOn(lagging);
    await failureOf(lagging.query('SELECT typo FROM items'));
    await Promise.all(Array.from({ length: 20 }, () => failureOf(lagging.query('SELECT typo FROM items'))));
    // One at first, and one more for each second.
    const allowed = 1 + Math.floor((performance.now() - startedAtMs) / 1000);
    expect(underLag.filter((node) => node === 'primary').length).toBeLessThanOrEqual(allowed);
    expect((await failureOf(confined.query('SELECT author FROM notes'))).code).toMatch(/42703|ER_BAD_FIELD_ERROR/);
  });

  it("reads around a replica that has lost a table's file", async () => {
    const { cluster } = fixture;
    const [damaged] = cluster.replicas;
    await cluster.primary.admin(`CREATE TABLE stock ${postgres ? '' : 'ENGINE = MyISAM'} AS SELECT * FROM items`);
    if (postgres) await cluster.primary.admin('GRANT SELECT ON stock TO app');
    await cluster.caughtUp();
    const [{ file }] = await damaged.admin(
      postgres
        ? "SELECT current_setting('data_directory') || '/' || pg_relation_filepath('stock') AS file"
        : "SELECT CONCAT(@@datadir, 'app/stock.MYD') AS file",
    );
    await rename(file, `${file}.lost`);
    try {
      if (!postgres) await damaged.admin('FLUSH LOCAL TABLES');
      const db = await open(first);
      const { rows } = await db.query(`SELECT ${cluster.nodeSql} AS node, count(name) AS count FROM stock`);
      expect([rows[0].node, Number(rows[0].count)]).toEqual(['replica2', 1000]);
      expect(await whoAnswers(db, cluster)).toBe('replica1');
    } finally {
      await rename(`${file}.lost`, file);
    }
  });
});
