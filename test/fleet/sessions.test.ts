import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { middleware } from 'replicated-db/http';
import { describe, expect, it, onTestFinished } from 'vitest';
import { hashId } from '../../src/session/memory-mark-store.js';
import { ENGINES, waitFor } from '../../tools/servers/index.js';
import { nextId, recordEvents } from '../support/traffic.js';
import { readAs, readsFromReplica, useFleet, writeAs } from './use-fleet.js';

describe.each(ENGINES)('sessions with an id on %s', (engine) => {
  const fleet = useFleet(engine);
  const patient = { pools: { read: { maxLagMs: 60_000 } } };
  const pause = () => Promise.all(fleet.cluster.replicas.map((replica) => replica.pauseReplay()));
  const keyOf = (id: string) => fleet.key(`session:${hashId(id)}`);
  const onPrimary = { found: true, node: 'primary' };

  /** Replica 2 gets the write and replica 1 does not, so only a reader that knows the position keeps finding it. */
  async function expectFoundForGood(read: () => ReturnType<typeof readAs>) {
    await fleet.cluster.replicas[1].resumeReplay();
    const untilMs = Date.now() + 3500;
    await waitFor(
      async () => {
        const { found, node } = await read();
        expect(found).toBe(true);
        return node === 'replica2' && Date.now() > untilMs;
      },
      { timeoutMs: 20_000 },
    );
  }

  it('works from the first query of a server, and in sticky mode', async () => {
    // A new server cannot tell for how long a MariaDB replica has been stopped.
    const sticky = {
      consistency: { mode: 'sticky', stickyMs: 60_000 },
      pools: { read: { maxLagMs: 600_000 } },
    } as const;
    await pause();
    const writer = fleet.open(sticky);
    const find = await writeAs(writer, 'ann');
    await writer.close();
    const reader = fleet.open(sticky);
    expect(await readAs(reader, 'ann', find)).toEqual(onPrimary);
    await readsFromReplica(reader, 'bob');
    expect(await readAs(reader, 'ann', find)).toEqual(onPrimary);
  });

  it.each(['cut', 'freeze', 'kill'] as const)('loses no write that was made during a Redis %s', async (fault) => {
    const { redis } = fleet;
    const [writer, reader] = await fleet.join(2, patient);
    const events = recordEvents(reader);
    await pause();
    await (fault === 'kill' ? redis.kill() : redis.hop[fault]());

    const find = await writeAs(writer, 'ann');
    expect(await readAs(reader, 'ann', find)).toEqual(onPrimary);
    expect(await readAs(reader, 'bob')).toEqual(onPrimary);
    expect((await reader.query('SELECT 1')).node).toMatch(/replica/);
    expect(events('redis:down')).toEqual([{ error: expect.any(Error) }]);

    await (fault === 'kill' ? redis.start() : redis.hop.heal());
    await waitFor(() => events('redis:up').length > 0);
    expect(await readAs(reader, 'ann', find)).toEqual(onPrimary);
    await expectFoundForGood(() => readAs(reader, 'ann', find));
  });

  it('loses no write to a flush, not even for a server that starts after it', async () => {
    const [writer, reader] = await fleet.join(2, patient);
    await pause();
    const find = await writeAs(writer, 'ann');
    await fleet.admin.flushall();
    await fleet.admin.script('FLUSH');
    expect(await readAs(reader, 'ann', find)).toEqual(onPrimary);
    await waitFor(() => fleet.admin.exists(fleet.key('missed')));
    expect(await readAs(fleet.open(patient), 'ann', find)).toEqual(onPrimary);
  });

  it('reads from the primary when the key holds garbage, and replaces it at the next write', async () => {
    const { admin } = fleet;
    const [writer, reader] = await fleet.join(2);
    await admin.set(keyOf('text'), 'w1.AAAA');
    await admin.set(keyOf('bytes'), Buffer.from([0xff, 0, 0xfe]));
    await admin.set(keyOf('empty'), '');
    await admin.lpush(keyOf('list'), 'x');
    for (const id of ['text', 'bytes', 'empty', 'list']) {
      expect(await readAs(reader, id)).toEqual(onPrimary);
      await writeAs(writer, id);
      await readsFromReplica(reader, id);
    }

    await admin.lpush(fleet.key('missed'), 'x');
    expect((await readAs(reader, 'bob')).found).toBe(true);
    await waitFor(async () => (await admin.type(fleet.key('missed'))) === 'string');
  });

  it('stores the position before an HTTP response goes out', async () => {
    const [db] = await fleet.join(1);
    const inSession = middleware(db, { id: () => 'ann' });
    const server = createServer((request, response) =>
      inSession(request, response, () =>
        db.query(`INSERT INTO notes VALUES (${nextId()}, 'x')`).then(() => response.end()),
      ),
    );
    onTestFinished(() => void server.close());
    await once(server.listen(0, '127.0.0.1'), 'listening');
    // Replacing garbage takes two round trips, so a response that did not wait would be ahead of the second.
    await fleet.admin.set(keyOf('ann'), 'garbage');
    fleet.redis.hop.delay(60);
    await fetch(`http://127.0.0.1:${(server.address() as AddressInfo).port}`, { method: 'POST' });
    expect(await fleet.admin.get(keyOf('ann'))).toMatch(/^w\w+\.[\w-]+$/);
  });

  it('carries a lasting pin to other servers', async () => {
    const [first, second] = await fleet.join(2, { consistency: { stickyMs: 60_000 } });
    await first.session((session) => session.stickToPrimary({ persist: true }), { id: 'ann' });
    await readsFromReplica(second, 'bob');
    expect(await readAs(second, 'ann')).toEqual(onPrimary);
  });
});
