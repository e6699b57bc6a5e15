import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { ENGINES, waitFor } from '../../tools/servers/index.js';
import { failureOf, nextId, recordEvents } from '../support/traffic.js';
import { useCluster } from '../support/use-cluster.js';
import { connect, doctor, PATIENT, readOwnWrites, whoReads, write, writerOf } from './workload.js';

/** Longer than `health.timeoutMs`, after which a node that says nothing counts as lost. */
const AWAY_MS = 3000;

describe.each(ENGINES)('synchronous replication on %s', (engine) => {
  const fixture = useCluster(engine, { replicas: 1 });

  async function setUp() {
    const { cluster } = fixture;
    await cluster.setSynchronous();
    const db = await connect(cluster.config());
    return { cluster, db, standby: cluster.replicas[0], events: recordEvents(db) };
  }

  test('a commit waits for a standby that is away, while reads go on, and doctor says why', async () => {
    const { cluster, db, standby, events } = await setUp();
    await readOwnWrites(db, cluster, 5);
    expect((await doctor(cluster.config())).found).toEqual([]);
    await standby.disconnectReplication();
    const waiting = db.session(() => write(db, cluster));
    expect(await Promise.race([waiting, sleep(AWAY_MS, 'still waiting')])).toBe('still waiting');
    expect(await whoReads(db, cluster)).toHaveLength(1);
    expect((await doctor(cluster.config())).found).toEqual(['primary standby-missing', 'replica1 replica-stopped']);
    await standby.reconnectReplication();
    expect(await writerOf(await waiting, cluster.primary)).toBe('primary');
    expect(events('node:down')).toEqual([]);
  });

  test('a write or COMMIT that times out in that wait is not called a success', async () => {
    const { db, standby } = await setUp();
    await standby.disconnectReplication();
    const insert = () => `INSERT INTO notes VALUES (${nextId()}, 'x')`;
    expect((await failureOf(db.query(insert(), [], { timeoutMs: 1500 }))).code).toBe('OUTCOME_UNKNOWN');
    const committing = db.withConnection(async (connection) => {
      await connection.query('BEGIN');
      await connection.query(insert());
      await connection.query('COMMIT', [], { timeoutMs: 1500 });
    });
    expect((await failureOf(committing)).code).toBe('OUTCOME_UNKNOWN');
  });

  test('no acknowledged write is lost when the primary dies under load', async () => {
    const { cluster, db, standby } = await setUp();
    const acknowledged: number[] = [];
    const codes: unknown[] = [];
    let writing = true;
    const writers = Array.from({ length: 4 }, async () => {
      while (writing)
        await write(db, cluster).then(
          (id) => acknowledged.push(id),
          ({ code }) => codes.push(code),
        );
    });
    try {
      await waitFor(() => acknowledged.length > 50, PATIENT);
      await cluster.primary.kill();
      // MySQL's promotion drops what was received but not yet applied, so an operator waits for that.
      const isApplied = async () =>
        (await standby.admin('SHOW SLAVE STATUS')).every((row) => row.Exec_Master_Log_Pos === row.Read_Master_Log_Pos);
      if (engine === 'mysql') await waitFor(isApplied, PATIENT);
      await standby.promote();
      const before = acknowledged.length;
      await waitFor(() => acknowledged.length > before + 50, PATIENT);
    } finally {
      writing = false;
      await Promise.all(writers);
    }
    const stored = new Set((await standby.admin('SELECT id FROM notes')).map(({ id }) => id));
    expect(acknowledged.filter((id) => !stored.has(id))).toEqual([]);
    expect(codes.filter((code) => code !== 'OUTCOME_UNKNOWN')).toEqual([]);
  });
});
