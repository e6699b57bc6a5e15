import type { ReplicatedDatabase } from 'replicated-db';
import { describe, expect, it, onTestFinished } from 'vitest';
import { ENGINES, startHop, waitFor } from '../../tools/servers/index.js';
import { failureOf, nextId, recordEvents, shares, statusOf } from '../support/traffic.js';
import { useFleet } from './use-fleet.js';

const untilState = (db: ReplicatedDatabase, name: string, state: string) =>
  waitFor(() => statusOf(db, name).state === state, { what: `${name} to be ${state}` });
const write = async (db: ReplicatedDatabase) => (await db.query(`INSERT INTO notes VALUES (${nextId()}, 'x')`)).node;

describe('bans', () => {
  const fleet = useFleet('mysql');
  const seldom = { health: { intervalMs: 600_000 } };

  it("probes at once after another server's ban", async () => {
    const [idle] = await fleet.join(1, seldom);
    await fleet.open({ health: { intervalMs: 50 } }).connect();
    fleet.cluster.replicas[0].hop.freeze();
    await untilState(idle, 'replica1', 'blacklisted');
  });

  it('leaves Redis while idle, and wakes to the bans given meanwhile', async () => {
    const [sleeper] = await fleet.join(1, { health: { idleAfterMs: 400 } });
    const events = recordEvents(sleeper);
    await waitFor(() => fleet.redis.hop.openSockets === 0);
    const operator = fleet.open();
    operator.blacklist('replica1');
    await operator.close();
    expect(await shares(sleeper, fleet.cluster, 4)).toEqual({ replica2: 4 });
    expect([events('redis:down'), events('redis:up')]).toEqual([[], []]);
    await waitFor(() => fleet.redis.hop.openSockets === 0);
  });

  it('keeps a node that only another server cannot reach', async () => {
    const { cluster } = fleet;
    const [replica1, replica2] = cluster.replicas;
    const ownWay = await startHop(replica1.directPort);
    onTestFinished(() => ownWay.close());
    ownWay.cut();
    const [db] = await fleet.join(1);
    const events = recordEvents(db);
    const read = [{ ...replica1.node, port: ownWay.port }, replica2.node];
    await fleet.open({ replication: { write: cluster.primary.node, read } }).connect();
    await waitFor(async () => (await fleet.servers()).some(([, entry]) => entry.includes('["replica1",0,0,true]')));
    await fleet.exchanged(2);
    expect(Object.keys(await shares(db, cluster, 10)).sort()).toEqual(['replica1', 'replica2']);
    expect(events('node:down')).toEqual([]);
  });

  it('shares a blacklist with running and later servers, and its restore by any of them', async () => {
    const [first, second] = await fleet.join(2);
    const events = [recordEvents(first), recordEvents(second)];
    first.blacklist('replica1');
    await untilState(second, 'replica1', 'blacklisted');
    const later = fleet.open();
    expect(await shares(later, fleet.cluster, 6)).toEqual({ replica2: 6 });

    const script = fleet.open();
    script.restore('replica1');
    await script.close();
    for (const db of [first, second, later]) await untilState(db, 'replica1', 'up');
    expect(events.map((of) => [of('node:down').length, of('node:up').length])).toEqual([
      [1, 1],
      [1, 1],
    ]);
  });

  it('ends a timed blacklist everywhere, also where it replaced an endless one', async () => {
    const [first, second] = await fleet.join(2);
    const events = recordEvents(second);
    const untilMs = Date.now() + 60_000;
    first.blacklist('replica1', 60_000);
    first.blacklist('replica2');
    await waitFor(() => events('node:down').length === 2);
    expect(Math.abs((events('node:down')[0]?.untilMs as number) - untilMs)).toBeLessThan(1000);
    first.blacklist('replica2', 1);
    await untilState(second, 'replica2', 'up');
  });

  it('applies a standing blacklist to a node that is added later', async () => {
    const { cluster } = fleet;
    const [first] = await fleet.join(1);
    const db = fleet.open({ replication: { write: cluster.primary.node, read: [cluster.replicas[1].node] } });
    await db.connect();
    first.blacklist('replica1');
    await waitFor(() => fleet.admin.hexists(fleet.key('fleet'), 'fact:ban:replica1'));
    await fleet.exchanged(2);
    db.addReplica(cluster.replicas[0].node);
    await waitFor(() => statusOf(db, 'replica1').latencyMs !== null);
    expect(statusOf(db, 'replica1').state).toBe('blacklisted');
  });

  it('puts a blacklist back after a flush', async () => {
    const [first, second] = await fleet.join(2);
    first.blacklist('replica1');
    await untilState(second, 'replica1', 'blacklisted');
    await first.close();
    await fleet.admin.flushall();
    await waitFor(() => fleet.admin.hexists(fleet.key('fleet'), 'fact:ban:replica1'));
    expect(await shares(fleet.open(), fleet.cluster, 4)).toEqual({ replica2: 4 });
  });

  it('shares an order from an outage afterwards, unless a later one has overruled it', async () => {
    const [cutOff] = await fleet.join(1);
    const other = fleet.open({ redis: `redis://127.0.0.1:${fleet.redis.directPort}` });
    await other.connect();
    fleet.redis.hop.cut();
    cutOff.blacklist('replica1');
    cutOff.blacklist('replica2');
    await fleet.exchanged(1);
    await waitFor(async () => (await fleet.servers()).length === 1);
    other.restore('replica2');
    fleet.redis.hop.heal();
    await untilState(other, 'replica1', 'blacklisted');
    await untilState(cutOff, 'replica2', 'up');
    expect(statusOf(other, 'replica2').state).toBe('up');
  });
});

describe.each(ENGINES)('a promotion on %s', (engine) => {
  const fleet = useFleet(engine);
  const quick = { health: { intervalMs: 100 } };
  const told = () => fleet.admin.hget(fleet.key('fleet'), 'fact:primary');
  const tell = (name: string) => fleet.admin.hset(fleet.key('fleet'), 'fact:primary', `1 0 ${name}`);

  it('is found by a server that starts after it, even if the old primary is back', async () => {
    const { cluster } = fleet;
    const [witness] = await fleet.join(1, quick);
    cluster.primary.hop.cut();
    await cluster.replicas[0].promote();
    expect(await write(witness)).toBe('replica1');
    await witness.close();
    expect(await told()).toMatch(/^\d+ 0 replica1$/);

    const alone = fleet.open({ redis: false, failover: { waitMs: 100 } });
    expect((await failureOf(write(alone))).code).toBe('NO_NODE_AVAILABLE');
    expect(await write(fleet.open())).toBe('replica1');
    cluster.primary.hop.heal();
    const later = fleet.open();
    await later.connect();
    expect(await write(later)).toBe('replica1');
    expect(statusOf(later, 'primary').state).toBe('diverged');
  });

  it('is not believed of a node that still replicates, and is then taken back', async () => {
    await tell('replica1');
    expect(await write(fleet.open(quick))).toBe('primary');
    await waitFor(async () => /^\d+ 0 $/.test((await told()) ?? ''));
  });
});
