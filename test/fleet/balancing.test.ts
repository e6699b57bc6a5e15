import type { Candidate } from 'replicated-db';
import { describe, expect, it } from 'vitest';
import { waitFor } from '../../tools/servers/index.js';
import { recordEvents, shares, startReaders, whoAnswers } from '../support/traffic.js';
import { useFleet } from './use-fleet.js';

describe('balancing as a fleet', () => {
  const fleet = useFleet('postgres');

  /** A server whose scheduler shows what it is told of the replicas. */
  async function openObserver() {
    let seen: Pick<Candidate, 'inFlight' | 'latencyMs'>[] = [];
    const pick = (candidates: readonly Candidate[]) => {
      seen = candidates.map(({ inFlight, latencyMs }) => ({ inFlight, latencyMs }));
      return candidates.at(-1) as Candidate;
    };
    const db = fleet.open({ pools: { read: { algorithm: { pick } } } });
    await db.connect();
    return { db, firstReplica: () => db.query('SELECT 1').then(() => seen[0]) };
  }

  const post = async (field: string, text: string, lifeMs = 50_000) => {
    const nowMs = Number((await fleet.admin.time())[0]) * 1000;
    await fleet.admin.hset(fleet.key('fleet'), field, `${nowMs} ${nowMs + lifeMs} ${text}`);
  };

  it('spreads reads that four servers make at the same moment', async () => {
    const dbs = await fleet.join(4);
    const readTogether = async () => {
      const nodes = await Promise.all(dbs.map((db) => whoAnswers(db, fleet.cluster)));
      await fleet.exchanged(4);
      return nodes.sort();
    };
    // Each server's first turn is random.
    await readTogether();
    const counted = async () => Number(await fleet.admin.hget(fleet.key('fleet'), 'turns:read'));
    const before = await counted();
    for (let round = 0; round < 4; round++) {
      expect(await readTogether()).toEqual(['replica1', 'replica1', 'replica2', 'replica2']);
    }
    expect((await counted()) - before).toBe(16);
  });

  it('does not send every server that lives for one read to the same replica', async () => {
    const nodes = new Set();
    for (let server = 0; server < 25 && nodes.size < 2; server++) {
      const [db] = await fleet.join(1);
      nodes.add(await whoAnswers(db, fleet.cluster));
      await fleet.exchanged(1);
      await db.close();
    }
    expect(nodes.size).toBe(2);
  });

  it('spreads sessions that are pinned to a replica', async () => {
    const [db] = await fleet.join(1, { routing: { pinReplica: true } });
    const nodes = [];
    for (let session = 0; session < 10; session++) nodes.push(await db.session(() => whoAnswers(db, fleet.cluster)));
    expect(nodes.filter((node) => node === 'replica1')).toHaveLength(5);
  });

  it('keeps least-response-time off a replica that another server finds slow', async () => {
    const [db] = await fleet.join(1, { pools: { read: { algorithm: 'least-response-time' } } });
    const sufferer = fleet.open({ pools: { read: { algorithm: 'priority' } } });
    await sufferer.connect();
    let suffering = true;
    const slowReads = (async () => {
      while (suffering) await sufferer.query('SELECT pg_sleep(0.3)');
    })();
    await waitFor(async () => (await fleet.servers()).some(([, entry]) => /"replica1",[\d.]+,\d{3}/.test(entry)));
    await fleet.exchanged(2);
    const tally = await shares(db, fleet.cluster, 20);
    suffering = false;
    await slowReads;
    expect(tally).toEqual({ replica2: 20 });
  });

  it('adds up the load, takes the median latency, and forgets both while Redis is down', async () => {
    const { db, firstReplica } = await openObserver();
    const events = recordEvents(db);
    await post('server:a', '[["replica1",2,40,false],["unknown",9,9,true]]');
    await post('server:b', '[["replica1",3.2,50,false]]');
    await post('server:c', '[["replica1",0,9000,false]]');
    await fleet.exchanged(1);
    expect(await firstReplica()).toEqual({ inFlight: 5, latencyMs: 50 });

    fleet.redis.hop.cut();
    await waitFor(() => events('redis:down').length > 0);
    expect(await firstReplica()).toEqual({ inFlight: 0, latencyMs: 0 });
    fleet.redis.hop.heal();
    await waitFor(async () => (await firstReplica())?.inFlight === 5);
  });

  it('takes its load along when it closes', async () => {
    const { firstReplica } = await openObserver();
    const other = fleet.open({ pools: { read: { algorithm: 'priority' } } });
    await other.connect();
    const held = other.query('SELECT pg_sleep(30)').catch(() => {});
    await waitFor(async () => (await firstReplica())?.inFlight === 1);
    await other.close({ timeoutMs: 0 });
    expect((await fleet.servers()).filter(([, entry]) => entry.includes('replica1'))).toEqual([]);
    await held;
  });

  it('ignores garbage, and mends the key', async () => {
    const { admin } = fleet;
    const key = fleet.key('fleet');
    await admin.set(key, 'not a hash');
    const [db] = await fleet.join(1);
    const { firstReplica } = await openObserver();
    const texts = ['{', 'null', '7', '[null,[],["replica1","9",1],["replica1",-5,1],["replica1",1e99,1]]'];
    for (const [index, text] of texts.entries()) await post(`server:${index}`, text);
    await post('server:immortal', '[["replica1",9,9,false]]', 1e10);
    await post('fact:ban:replica1', 'perhaps');
    await post('fact:primary', 'nobody');
    await admin.hset(key, 'turns:read', '-1.5e99', 'junk', Buffer.from([0xff]), 'fact:ban:replica2', 'forever');
    await fleet.exchanged(2);

    expect(await firstReplica()).toEqual({ inFlight: 0, latencyMs: 0 });
    expect(Object.keys(await shares(db, fleet.cluster, 20)).sort()).toEqual(['replica1', 'replica2']);
    await waitFor(async () => /^\d+$/.test((await admin.hget(key, 'turns:read')) ?? ''));
    expect(await admin.hmget(key, 'junk', 'fact:ban:replica2')).toEqual([null, null]);
  });

  it('talks to Redis by the clock, however many queries there are', async () => {
    const [db] = await fleet.join(1);
    const scriptsRun = async () =>
      [...(await fleet.admin.info('commandstats')).matchAll(/cmdstat_eval\w*:calls=(\d+)/g)].reduce(
        (sum, [, calls]) => sum + Number(calls),
        0,
      );
    const startedAtMs = performance.now();
    const before = await scriptsRun();
    const readers = startReaders(db, fleet.cluster);
    await waitFor(readers.served('replica1', 1000), { timeoutMs: 40_000 });
    await fleet.exchanged(1);
    await readers.stop();
    const calls = (await scriptsRun()) - before;
    expect(calls).toBeGreaterThan(0);
    expect(calls).toBeLessThanOrEqual((performance.now() - startedAtMs) / 99 + 2);
  });

  it.each(['cut', 'freeze', 'dropReplies'] as const)('fails no read through a Redis %s, and resumes', async (fault) => {
    const [db] = await fleet.join(1);
    const events = recordEvents(db);
    const readers = startReaders(db, fleet.cluster, 2);
    fleet.redis.hop[fault]();
    await waitFor(() => events('redis:down').length > 0);
    await waitFor(readers.served('replica1'));
    await waitFor(readers.served('replica2'));
    await readers.stop();
    expect(await shares(db, fleet.cluster, 10)).toEqual({ replica1: 5, replica2: 5 });
    expect(events('redis:down')).toHaveLength(1);
    expect(events('redis:up')).toEqual([]);

    fleet.redis.hop.heal();
    await waitFor(() => events('redis:up').length > 0);
    await fleet.exchanged(1);
    expect(readers.errors).toEqual([]);
  });

  it('starts and serves without waiting for the verdict on a silent Redis', async () => {
    fleet.redis.hop.freeze();
    const db = fleet.open();
    const events = recordEvents(db);
    expect((await db.session(() => db.query('SELECT 1'), { id: 'ann' })).node).toBe('primary');
    expect((await db.query('SELECT 1')).node).toMatch(/replica/);
    expect(events('redis:down')).toEqual([]);
    await waitFor(() => events('redis:down').length > 0);
  });
});
