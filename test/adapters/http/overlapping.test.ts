import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import Fastify from 'fastify';
import { fastifyPlugin, middleware, wrapFetch } from 'replicated-db/http';
import { describe, expect, it } from 'vitest';
import { SLOW_REQUEST_MS } from '../../../src/adapters/http/time-limits.js';
import { ENGINES, waitFor } from '../../../tools/servers/index.js';
import { nextId } from '../../support/traffic.js';
import { useCluster } from '../../support/use-cluster.js';
import { APPS, browser, headerOf, listen, post } from './apps.js';

/** Tenants are numbers, as MySQL has no setting for free text that a session keeps. */
const TENANT = {
  postgres: { set: (id) => `SET app.tenant = ${id}`, get: "SELECT current_setting('app.tenant', true) AS id" },
  mysql: {
    set: (id) => `SET lock_wait_timeout = ${id}`,
    get: 'SELECT NULLIF(@@lock_wait_timeout, @@global.lock_wait_timeout) AS id',
  },
};

describe.each(ENGINES)('requests that overlap, on %s', (engine) => {
  const fixture = useCluster(engine, { replicas: 1 });
  const pause = () => fixture.cluster.replicas[0].pauseReplay();
  const open = async () => {
    const db = fixture.open({ pools: { read: { maxLagMs: 600_000 } }, health: { timeoutMs: 20_000 } });
    await db.connect();
    return db;
  };
  const write = (db, id) => db.query(`INSERT INTO notes VALUES (${id}, 'x')`);
  const find = async (db, id) =>
    (await db.query(`SELECT ${fixture.cluster.nodeSql} AS node FROM notes WHERE id = ${id}`)).rows[0]?.node;
  const tenantOf = async (db) => Number((await db.query(TENANT[engine].get)).rows[0].id) || null;

  it.each([
    ['express', 'reads'],
    ['express', 'writes'],
    ['hono', 'reads'],
    ['hono', 'writes'],
  ])("in %s, a slow one that %s leaves the client a token for a later one's write", async (framework, kind) => {
    const db = await open();
    let finish: (() => void) | undefined;
    const send = await APPS[framework]([[db]], async ({ body }) => {
      if (body.write) await write(db, body.write);
      if (body.slow) {
        await waitFor(async () => (await find(db, body.find)) === 'replica1');
        await new Promise<void>((resolve) => (finish = resolve));
      }
      return body.find && find(db, body.find);
    });
    const visit = browser();
    const [first, own, later] = [nextId(), nextId(), nextId()];
    await visit(send, '/', post({ write: first }));
    const slow = visit(
      send,
      '/',
      post(kind === 'writes' ? { slow: true, write: own, find: own } : { slow: true, find: first }),
    );
    await waitFor(() => finish);
    await Promise.all([pause(), sleep(SLOW_REQUEST_MS)]);
    await visit(send, '/', post({ write: later }));
    finish?.();
    await slow;
    expect(await (await visit(send, '/', post({ find: later }))).json()).toBe('primary');
  });

  it.each(Object.keys(APPS))(
    'in %s, none has the tenant or transaction of whoever started the server',
    async (framework) => {
      const db = await open();
      const id = nextId();
      const seen: unknown[] = [];
      const options = { id: async () => void seen.push(await tenantOf(db)) };
      const rolledBack = db.session(async () => {
        await db.query(TENANT[engine].set(101));
        await db.transaction(async () => {
          const send = await APPS[framework]([[db, options]], async ({ request }) => {
            seen.push(await tenantOf(db));
            if (!headerOf(request, 'x-first')) return;
            await db.query(TENANT[engine].set(102));
            await write(db, id);
          });
          for (const headers of [{ 'x-first': '1' }, {}]) await (await send('/', post({}, headers))).text();
          throw new Error('roll back');
        });
      });
      await expect(rolledBack).rejects.toThrow('roll back');
      expect([seen, await db.withPrimary(() => find(db, id))]).toEqual([[null, null, null, null], 'primary']);
    },
  );

  it('in Fastify, a hook that goes on in the context of another request does not take its tenant along', async () => {
    const db = await open();
    const app = Fastify();
    await app.register(fastifyPlugin, { db });
    let waiting: (() => void) | undefined;
    const onRequest = (_request, _reply, next) => {
      waiting = next;
    };
    app.get('/waits', { onRequest }, async () => [await tenantOf(db)]);
    app.get('/wakes', async () => {
      await db.query(TENANT[engine].set(103));
      (await waitFor(() => waiting))();
      return [await tenantOf(db)];
    });
    await app.ready();
    const send = await listen(app.routing);
    const answers = await Promise.all(['/waits', '/wakes'].map(async (path) => (await send(path)).json()));
    expect(answers).toEqual([[null], [103]]);
  });

  it('a handler keeps its tenant after its client has left, and its write counts without a token', async () => {
    const db = await open();
    await pause();
    const id = nextId();
    const handle = middleware(db);
    let tenant: unknown;
    const send = await listen((request, response) =>
      handle(request, response, async () => {
        if (request.method === 'GET') return response.end(await find(db, id));
        await db.query(TENANT[engine].set(104));
        await write(db, id);
        request.socket.destroy();
        await once(response, 'close');
        tenant = await db.session(() => tenantOf(db));
        return response.end();
      }),
    );
    await expect(send('/', post())).rejects.toThrow('fetch failed');
    await waitFor(() => tenant !== undefined);
    expect([tenant, await (await send('/')).text()]).toEqual([104, 'primary']);
  });

  it('a job that starts after the response has the writes of its request, and not its tenant', async () => {
    const db = await open();
    await pause();
    const id = nextId();
    let job: Promise<unknown> | undefined;
    const handle = middleware(db);
    const send = await listen((request, response) =>
      handle(request, response, async () => {
        await db.query(TENANT[engine].set(104));
        await write(db, id);
        await once(response.end(), 'close');
        job = db.session(async () => [await tenantOf(db), await find(db, id)]);
      }),
    );
    await send('/', post());
    expect(await waitFor(() => job)).toEqual([null, 'primary']);
  });

  it('the write of a fetch handler that throws counts without a token', async () => {
    const db = await open();
    await pause();
    const id = nextId();
    const request = new Request('http://127.0.0.1/');
    const fails = wrapFetch(db, () => write(db, id).then(() => Promise.reject(new Error('after the write'))));
    await expect(fails(request)).rejects.toThrow('after the write');
    const reads = wrapFetch(db, async () => new Response(await find(db, id)));
    expect(await (await reads(request)).text()).toBe('primary');
  });
});
