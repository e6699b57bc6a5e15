import { createConnection } from 'mysql2/promise';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { ADMIN } from '../../tools/servers/accounts.js';
import { type Galera, type Server, startGalera, waitFor } from '../../tools/servers/index.js';
import { startReaders, statusOf } from '../support/traffic.js';
import { connect, doctor, PATIENT, readOwnWrites, untilReadersAre, write, writerOf } from './workload.js';

/** A node applies nothing from its peers while a backup holds the global read lock. */
async function duringBackupOf(server: Server, body: () => Promise<unknown>) {
  const backup = await createConnection({ ...ADMIN, host: server.node.host, port: server.directPort });
  try {
    await backup.query('FLUSH TABLES WITH READ LOCK');
    await body();
  } finally {
    await backup.query('UNLOCK TABLES');
    await backup.end();
  }
}

describe.each([
  ['without binary logs', false],
  ['with a binary log on each node', true],
])('Galera %s', (_, binaryLog) => {
  let galera: Galera;
  beforeAll(async () => {
    galera = await startGalera({ binaryLog });
  });
  afterEach(() => galera.heal());
  afterAll(() => galera?.stop());

  const oneWriter = () => {
    const [first, ...others] = galera.servers.map(({ node }) => node);
    return { ...galera.config(), replication: { write: first, read: others } };
  };

  test('with one node under write, the others take the reads and never a write', async () => {
    const db = await connect(oneWriter());
    await untilReadersAre(db, galera, ['node2', 'node3']);
    for (let turn = 0; turn < 6; turn++)
      expect(await writerOf(await write(db, galera), galera.servers[0])).toBe('node1');
  });

  test('own writes are seen while a node does not apply them', async () => {
    for (const config of [oneWriter(), galera.config()]) {
      const db = await connect(config);
      await readOwnWrites(db, galera);
      await duringBackupOf(galera.servers[2], async () =>
        expect(await readOwnWrites(db, galera)).not.toContain('node3'),
      );
      await galera.synced();
    }
  });

  test('doctor calls it healthy, however the nodes are listed', async () => {
    for (const config of [oneWriter(), galera.config()]) expect(await doctor(config)).toMatchObject({ healthy: true });
  });

  test('a writer that loses the quorum gives up writes and reads, and is taken back', async () => {
    const [first, second] = galera.servers;
    const db = await connect(galera.config());
    expect(await writerOf(await write(db, galera), first)).toBe('node1');
    const readers = startReaders(db, galera as never, 2);
    await galera.isolate(first);
    await readers.stop();
    expect(readers.errors).toEqual([]);

    const id = await write(db, galera);
    await galera.synced();
    expect(await writerOf(id, second)).toMatch(/^node[23]$/);
    expect(await readOwnWrites(db, galera)).not.toContain('node1');
    const { findings } = await doctor(galera.config());
    expect(findings.filter(({ severity }) => severity === 'error')).toMatchObject([
      { node: 'node1', code: 'no-quorum' },
    ]);

    await galera.heal();
    await waitFor(() => statusOf(db, 'node1').state === 'up', PATIENT);
    await readOwnWrites(db, galera);
  });
});
