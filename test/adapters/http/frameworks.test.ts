import { sessionOf } from 'replicated-db/http';
import { beforeEach, describe, expect, it } from 'vitest';
import { ENGINES, waitFor } from '../../../tools/servers/index.js';
import { nextId, whoAnswers } from '../../support/traffic.js';
import { useCluster } from '../../support/use-cluster.js';
import { APPS, cookieFrom, cookieLines, headerOf, OWN_COOKIES, post } from './apps.js';

const TOKEN_HEADER = 'x-replicated-db-token';
const REPLICA = expect.stringMatching(/^replica/);
// Paused replicas stay in rotation, so that only the token can keep a read off them.
const PATIENT = { pools: { read: { maxLagMs: 600_000 } }, health: { timeoutMs: 20_000 } };

describe.each(ENGINES)('requests on %s', (engine) => {
  const fixture = useCluster(engine);
  const pause = (count = 2) => Promise.all(fixture.cluster.replicas.slice(0, count).map((each) => each.pauseReplay()));
  const open = async (options = {}) => {
    const db = fixture.open({ ...PATIENT, ...options });
    await db.connect();
    return db;
  };
  let noteId = 0;
  beforeEach(() => {
    noteId = nextId();
  });
  const write = (db) => db.query(`INSERT INTO notes VALUES (${noteId}, 'x')`);
  const read = async (db) => {
    const sql = `SELECT count(*) AS found, ${fixture.cluster.nodeSql} AS node FROM notes WHERE id = ${noteId}`;
    const [{ found, node }] = (await db.query(sql)).rows;
    return { found: Number(found), node };
  };
  const FRESH = { found: 1, node: 'primary' };
  const STALE = { found: 0, node: REPLICA };

  describe.each(Object.keys(APPS))('with %s', (framework) => {
    /** An app server of its own. A request with `write` in its body inserts the note; any other reads it. */
    const start = async (options = {}, databaseOptions = {}) => {
      const db = await open(databaseOptions);
      const send = await APPS[framework]([[db, options]], ({ body }) =>
        body?.write ? write(db).then(() => 'written') : read(db),
      );
      const get = async (headers = {}, path = '/') => (await send(path, { headers })).json();
      return { db, send, get, write: (path = '/', headers = {}) => send(path, post({ write: true }, headers)) };
    };

    it('gives a fresh read on another app server, by cookie or header, while a stranger stays on the replicas', async () => {
      const settings = { consistency: { stickyMs: 0 } };
      const [one, other] = [await start({}, settings), await start({}, settings)];
      await pause();
      const written = await one.write();
      expect(cookieLines(written)).toEqual([
        expect.stringMatching(/^replicated_db=v1~[\w.-]+; Max-Age=660; Path=\/; HttpOnly; SameSite=Lax$/),
      ]);
      const again = await other.send('/', { headers: cookieFrom(written) });
      expect(await again.json()).toEqual(FRESH);
      expect([cookieLines(again), again.headers.get(TOKEN_HEADER)]).toEqual([[], null]);
      const token = written.headers.get(TOKEN_HEADER);
      expect(await other.get({ [TOKEN_HEADER]: token })).toEqual(FRESH);
      expect(await other.db.session(() => read(other.db), { token })).toEqual(FRESH);
      for (const app of [one, other]) {
        const stranger = await app.send('/');
        expect([await stranger.json(), cookieLines(stranger)]).toEqual([STALE, []]);
      }
    });

    it('reads from the replica that has the write, and from all once all have it', async () => {
      const app = await start({}, { consistency: { waitMs: 10_000 } });
      await pause(1);
      const headers = cookieFrom(await app.write());
      for (let count = 0; count < 4; count++) expect(await app.get(headers)).toEqual({ found: 1, node: 'replica2' });
      expect(cookieLines(await app.send('/', { headers }))).toEqual([]);
      await fixture.cluster.heal();
      await waitFor(async () => (await app.get(headers)).node === 'replica1');
      const spent = await app.send('/', { headers });
      expect([(await spent.json()).found, cookieLines(spent), spent.headers.get(TOKEN_HEADER)]).toEqual([1, [], null]);
    });

    it("sets the cookie on redirects, on streamed replies and beside the app's own", async () => {
      const app = await start();
      await pause();
      const replies: Record<string, Response> = {};
      for (const path of ['/redirect', '/stream', '/cookies']) {
        noteId = nextId();
        const reply = await app.write(path);
        replies[path] = reply;
        if (path === '/stream') expect(await reply.text()).toBe(`first,${JSON.stringify(FRESH)}`);
        expect(await app.get(cookieFrom(reply)), path).toEqual(FRESH);
      }
      expect(replies['/redirect']?.status).toBe(302);
      const pairs = replies['/cookies']?.headers.getSetCookie().map((line) => line.split(';')[0]);
      expect(pairs).toEqual([...OWN_COOKIES, expect.stringMatching(/^replicated_db=/)]);
    });

    it('keeps the session through a large body, and apart from concurrent requests', async () => {
      const db = await open();
      await pause();
      const send = await APPS[framework]([[db]], async ({ body }) => {
        if (body.id) await db.query(`INSERT INTO notes VALUES (${body.id}, 'x')`);
        return whoAnswers(db, fixture.cluster);
      });
      const ids = [nextId(), undefined, nextId(), undefined];
      const replies = await Promise.all(ids.map((id) => send('/', post({ id, padding: 'x'.repeat(500_000) }))));
      expect(await Promise.all(replies.map((reply) => reply.json()))).toEqual(['primary', REPLICA, 'primary', REPLICA]);
      expect(replies.map((reply) => cookieLines(reply).length)).toEqual([1, 0, 1, 0]);
      expect(await (await send('/', post())).json()).toEqual(REPLICA);
    });

    it('takes only a token that one of its secrets signed', async () => {
      const [old, rotated] = [await start({ secret: 'old' }), await start({ secret: ['new', 'old'] })];
      await pause();
      const { cookie } = cookieFrom(await old.write());
      expect(cookie).toMatch(/^replicated_db=s1\.[\w-]{43}\.v1~/);
      expect(await rotated.get({ cookie })).toEqual(FRESH);
      const unsigned = cookie.replace(/s1\.[\w-]{43}\./, '');
      const altered = cookie.replace(/(v1~[\w-]{10}\.)w/, '$1p');
      for (const bad of [unsigned, altered, cookie.slice(0, -3)]) expect(await old.get({ cookie: bad })).toEqual(STALE);
      expect(await old.get({ [TOKEN_HEADER]: unsigned.split('=')[1] })).toEqual(STALE);
    });

    it('carries writes by id, also those made after the headers', async () => {
      const db = await open();
      await pause();
      const options = { cookie: false, header: false, id: async (request) => headerOf(request, 'x-user') };
      const send = await APPS[framework]([[db, options]], ({ body }) =>
        body?.write || body?.late ? write(db).then(() => 'written') : read(db),
      );
      const get = async (user) => (await send('/', { headers: { 'x-user': user } })).json();
      const written = await send('/', post({ write: true }, { 'x-user': 'early' }));
      expect([cookieLines(written), written.headers.get(TOKEN_HEADER)]).toEqual([[], null]);
      expect([await get('early'), await get('late')]).toEqual([FRESH, STALE]);
      noteId = nextId();
      expect(await (await send('/stream', { headers: { 'x-user': 'late' } })).text()).toBe('first,"written"');
      expect([await get('late'), await get('other')]).toEqual([FRESH, STALE]);
    });

    it('counts a write after the headers in this process, and gives strangers no cookie for it', async () => {
      const db = await open();
      await pause();
      const send = await APPS[framework]([[db]], ({ body }) =>
        body?.late ? write(db).then(() => 'written') : read(db),
      );
      expect(await (await send('/stream')).text()).toBe('first,"written"');
      const next = await send('/');
      expect([await next.json(), cookieLines(next)]).toEqual([FRESH, []]);
    });

    it('sends primaryPaths and usePrimary to the primary, without a cookie', async () => {
      const app = await start({
        primaryPaths: ['/admin', '/shops/*/stock', /\.csv$/g],
        usePrimary: async (request) => headerOf(request, 'x-fresh') === 'yes',
      });
      for (const path of ['/admin', '/Admin/users?a=1', '/%61dmin', '/shops/7/stock', '/a.csv', '/a.csv']) {
        const reply = await app.send(path);
        expect([(await reply.json()).node, cookieLines(reply)], path).toEqual(['primary', []]);
      }
      for (const path of ['/', '/administrator', '/?next=/admin', '/shops/7/8/stock'])
        expect((await app.get({}, path)).node, path).toEqual(REPLICA);
      expect((await app.get({ 'x-fresh': 'yes' })).node).toBe('primary');
    });

    it('routes by method, unless isReadRequest says otherwise', async () => {
      const db = await open({ routing: { reads: 'primary' } });
      let node = '';
      const options = {
        mode: 'method',
        isReadRequest: (request) => ({ read: true, write: false })[headerOf(request, 'x-kind') ?? ''],
      };
      const send = await APPS[framework]([[db, options]], async ({ request }) => {
        node = await whoAnswers(db, fixture.cluster);
        noteId = nextId();
        await (headerOf(request, 'x-allow') ? db.withPrimary(() => write(db)) : write(db));
      });
      const outcome = async (init) => {
        const reply = await send('/', init);
        return [node, reply.status === 500 && init.method !== 'HEAD' ? (await reply.json()).code : reply.status];
      };
      expect(await outcome({})).toEqual([REPLICA, 'WRITE_PREVENTED']);
      expect(await outcome({ method: 'HEAD' })).toEqual([REPLICA, 500]);
      expect(await outcome({ headers: { 'x-allow': '1' } })).toEqual([REPLICA, 200]);
      expect(await outcome(post())).toEqual(['primary', 200]);
      expect(await outcome(post({}, { 'x-kind': 'read' }))).toEqual([REPLICA, 'WRITE_PREVENTED']);
      expect(await outcome({ headers: { 'x-kind': 'write' } })).toEqual(['primary', 200]);
    });

    it('gives each key its replica', async () => {
      const pools = { read: { algorithm: 'hash', maxLagMs: 600_000 } };
      const app = await start({ key: (request) => headerOf(request, 'x-user') }, { pools });
      const nodes = new Set();
      for (let key = 0; key < 12; key++) {
        const expected = await whoAnswers(app.db, fixture.cluster, { key });
        expect((await app.get({ 'x-user': String(key) })).node).toBe(expected);
        nodes.add(expected);
      }
      expect(nodes.size).toBe(2);
    });

    it('lets the handler reach its session, and caches when asked', async () => {
      const db = await open({ consistency: { stickyMs: 120_000 } });
      let queries = 0;
      db.on('query', ({ sql }) => sql.includes('FROM items') && queries++);
      const send = await APPS[framework]([[db, { cache: true }]], async ({ request, body }) => {
        if (body?.stick) sessionOf(request).stickToPrimary({ persist: true });
        if (body?.release) sessionOf(request).release();
        for (let count = 0; count < 3; count++) await db.query('SELECT name FROM items WHERE id = 1');
        return whoAnswers(db, fixture.cluster);
      });
      const headers = cookieFrom(await send('/', post({ stick: true })));
      expect(await (await send('/', { headers })).json()).toBe('primary');
      const released = await send('/', post({ release: true }, headers));
      expect([await released.json(), cookieFrom(released)]).toEqual([REPLICA, { cookie: 'replicated_db=' }]);
      expect(queries).toBe(3);
    });

    it.each(['a list', 'stacked middlewares'])('serves two databases with one cookie, as %s', async (form) => {
      const dbs = { a: await open({ name: 'a' }), b: await open({ name: 'b' }) };
      await pause();
      const stack = form === 'a list' ? [[[dbs.a, dbs.b]]] : [[dbs.a], [dbs.b]];
      const send = await APPS[framework](stack, async ({ body }) => {
        if (body?.to) await dbs[body.to].query(`INSERT INTO notes VALUES (${nextId()}, 'x')`);
        return [await whoAnswers(dbs.a, fixture.cluster), await whoAnswers(dbs.b, fixture.cluster)];
      });
      const first = cookieFrom(await send('/', post({ to: 'a', padding: 'x'.repeat(200_000) })));
      expect(await (await send('/', { headers: first })).json()).toEqual(['primary', REPLICA]);
      const both = cookieFrom(await send('/', post({ to: 'b', padding: 'x'.repeat(200_000) }, first)));
      expect(await (await send('/', { headers: both })).json()).toEqual(['primary', 'primary']);
      expect(await (await send('/')).json()).toEqual([REPLICA, REPLICA]);
    });

    it("keeps one middleware's options from the other's database, and refuses terms that differ", async () => {
      const [a, b] = [await open({ name: 'a' }), await open({ name: 'b' })];
      const who = async () => [await whoAnswers(a, fixture.cluster), await whoAnswers(b, fixture.cluster)];
      const send = await APPS[framework](
        [
          [a, { secret: 's' }],
          [b, { secret: 's', usePrimary: () => true }],
        ],
        who,
      );
      expect(await (await send('/')).json()).toEqual([REPLICA, 'primary']);
      const clashing = await APPS[framework]([[a], [b, { secret: 's' }]], who);
      expect(await (await clashing('/')).json()).toEqual({
        code: 'INVALID_ARGUMENT',
        message: expect.stringContaining('another "secret"'),
      });
    });

    it("hands an option's error to the framework, and sets the cookie on an error reply", async () => {
      const db = await open();
      await pause();
      const usePrimary = (request) => (headerOf(request, 'x-fail') ? Promise.reject(new Error('no tenant')) : false);
      const send = await APPS[framework]([[db, { usePrimary }]], async () => {
        await write(db);
        throw new Error('after the write');
      });
      expect(await (await send('/', { headers: { 'x-fail': '1' } })).json()).toEqual({ message: 'no tenant' });
      const failed = await send('/');
      expect([await failed.json(), cookieLines(failed).length]).toEqual([{ message: 'after the write' }, 1]);
    });
  });

  describe('tokens from clients', () => {
    const start = async (databaseOptions = {}) => {
      const db = await open(databaseOptions);
      const send = await APPS.express([[db]], ({ body }) => (body?.write ? write(db).then(() => 'written') : read(db)));
      await pause();
      const { cookie } = cookieFrom(await send('/', post({ write: true })));
      const [, key, time, position] = /~([\w-]{10})\.w(\w+)\.([\w-]*)$/.exec(cookie) ?? [];
      const sendToken = (token: string) => send('/', { headers: { cookie: `replicated_db=${token}` } });
      return { send, sendToken, key, time, position };
    };

    it('ignores what is damaged or oversized', async () => {
      const { send, sendToken, key, time, position } = await start();
      const quoted = Buffer.from("m0-1-1'); SELECT ('").toString('base64url');
      const entry = `~${key}.w${time}.${position}`;
      const tokens = [
        '',
        '%',
        '%E0%A4',
        '"',
        'v1~',
        `v2${entry}`,
        `v1~${key}.w${time}.${quoted}`,
        `v1${entry.repeat(200)}`,
      ];
      for (const token of tokens) {
        expect(await (await sendToken(token)).json(), token).toEqual(STALE);
        expect(await (await send('/', { headers: { [TOKEN_HEADER]: token } })).json(), token).toEqual(STALE);
      }
    });

    it('bounds a date or a position in the far future', async () => {
      const { sendToken, key, time, position } = await start();
      await fixture.cluster.heal();
      const text = Buffer.from(position, 'base64url').toString();
      const far = Buffer.from(text.replace(/[0-9a-f]+$/, '999999999999')).toString('base64url');
      for (const token of [`v1~${key}.pzzzzzzzzzz.${position}`, `v1~${key}.w${time}.${far}`])
        await waitFor(async () => (await (await sendToken(token)).json()).node !== 'primary');
    });

    it("passes another database's mark on, until it is older than the cookie's lifetime", async () => {
      const { send, sendToken } = await start();
      const foreign = (ageMs: number) => `~AAAAAAAAAA.w${(Date.now() - ageMs).toString(36)}.`;
      const young = foreign(1000);
      expect(cookieLines(await sendToken(`v1${young}`))).toEqual([]);
      noteId = nextId();
      const written = await send('/', post({ write: true }, { cookie: `replicated_db=v1${young}` }));
      expect(cookieFrom(written).cookie).toContain(young);
      for (const ageMs of [700_000, -700_000]) {
        noteId = nextId();
        const later = await send('/', post({ write: true }, { cookie: `replicated_db=v1${foreign(ageMs)}` }));
        expect(cookieFrom(later).cookie).not.toContain('AAAAAAAAAA');
      }
    });

    it('keeps a sticky client on the primary for its window only', async () => {
      const { sendToken, key, time } = await start({ consistency: { mode: 'sticky', stickyMs: 60_000 } });
      expect(await (await sendToken(`v1~${key}.w${time}.`)).json()).toEqual(FRESH);
      const after = await sendToken(`v1~${key}.w${(Date.now() - 61_000).toString(36)}.`);
      expect([await after.json(), cookieLines(after)]).toEqual([STALE, []]);
    });
  });
});
