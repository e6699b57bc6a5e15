import { dnsDiscovery } from 'replicated-db';
import { describe, expect, it } from 'vitest';
import { ENGINES, waitFor } from '../../tools/servers/index.js';
import { failureOf, recordEvents, shares, sqlFor, startReaders, statusOf } from '../support/traffic.js';
import { useCluster } from '../support/use-cluster.js';

describe.each(ENGINES)('changing the set on %s', (engine) => {
  const fixture = useCluster(engine);
  const { sleep } = sqlFor(engine);
  const names = (db) => db.status().nodes.map(({ name }) => name);

  it('adds and removes replicas under load, and lets running work finish', async () => {
    const { cluster } = fixture;
    const [old, fresh] = cluster.replicas;
    const db = fixture.open({ replication: { write: cluster.primary.node, read: [old.node] } });
    await db.connect();
    const events = recordEvents(db);
    const readers = startReaders(db, cluster);
    const long = db.query(`SELECT ${sleep(1)}`);
    expect(db.addReplica(fresh.node)).toBe('replica2');
    const removed = db.removeReplica('replica1');
    expect(statusOf(db, 'replica1').state).toBe('draining');
    await removed;
    expect((await long).node).toBe('replica1');
    await waitFor(readers.served('replica2'));
    await readers.stop();
    expect([readers.errors, names(db), events('node:down')]).toEqual([[], ['primary', 'replica2'], []]);
    expect([events('node:added'), events('node:removed')]).toEqual([[{ node: 'replica2' }], [{ node: 'replica1' }]]);
    await waitFor(() => old.hop.openSockets === 0);
  });

  it('moves a read that outlasts the drain', async () => {
    const { cluster } = fixture;
    const db = fixture.open({ pools: { read: { algorithm: 'priority' } } });
    await db.connect();
    const read = db.query(`SELECT ${sleep(`CASE ${cluster.nodeSql} WHEN 'replica1' THEN 5 ELSE 0 END`)}`);
    await db.removeReplica('replica1', { timeoutMs: 100 });
    expect((await read).node).toBe('replica2');
  });

  it('refuses a duplicate, an unknown group, a bad node, and removing the primary', async () => {
    const db = fixture.open();
    const { node } = fixture.cluster.replicas[0];
    expect(() => db.addReplica(node)).toThrow(/already a node named "replica1"/);
    expect(() => db.addReplica({ ...node, name: 'new' }, { group: 'reports' })).toThrow(/Unknown group/);
    expect(() => db.addReplica({ ...node, port: -1 })).toThrow(/port/);
    expect((await failureOf(db.removeReplica('primary'))).code).toBe('INVALID_ARGUMENT');
  });

  it('follows discovery, and keeps the last list when the answer fails or is empty', async () => {
    const { cluster } = fixture;
    const [one, two] = cluster.replicas.map(({ port }) => ({ name: '127.0.0.1', port, priority: 0, weight: 1 }));
    let answer = async () => [one];
    let asked = 0;
    const resolveSrv = () => {
      asked++;
      return answer();
    };
    const discover = dnsDiscovery({ name: '_db._tcp.example.test', type: 'SRV', resolver: { resolveSrv } });
    const db = fixture.open({ replication: { write: cluster.primary.node, discover, discoverIntervalMs: 20 } });
    await db.connect();
    expect(await shares(db, cluster, 4)).toEqual({ replica1: 4 });
    for (const bad of [async () => [], () => Promise.reject(new Error('SERVFAIL'))]) {
      answer = bad;
      const before = asked;
      await waitFor(() => asked > before + 2);
      expect(await shares(db, cluster, 4)).toEqual({ replica1: 4 });
    }
    answer = async () => [two];
    await waitFor(() => names(db).join() === `primary,127.0.0.1:${two.port}`);
    await waitFor(async () => (await shares(db, cluster, 4)).replica2 === 4);
  });
});
