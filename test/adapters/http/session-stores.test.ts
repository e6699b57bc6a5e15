import connectPgSimple from 'connect-pg-simple';
import express from 'express';
import expressMySqlSession from 'express-mysql-session';
import session from 'express-session';
import Fastify from 'fastify';
import { fastifyPlugin, middleware } from 'replicated-db/http';
import { createPool as createMySqlPool } from 'replicated-db/mysql2';
import { createPool as createPgPool } from 'replicated-db/pg';
import { beforeAll, describe, expect, it } from 'vitest';
import { ENGINES, waitFor } from '../../../tools/servers/index.js';
import { nextId } from '../../support/traffic.js';
import { useCluster } from '../../support/use-cluster.js';
import { browser, cookieLines, gzipResponse, listen } from './apps.js';

const PATIENT = { pools: { read: { maxLagMs: 600_000 } }, health: { timeoutMs: 20_000 } };

const STORES = {
  postgres: (db) =>
    new (connectPgSimple(session))({ pool: createPgPool(db), createTableIfMissing: true, pruneSessionInterval: false }),
  mysql: (db, createDatabaseTable = false) =>
    new (expressMySqlSession(session))({ clearExpired: false, createDatabaseTable }, createMySqlPool(db)),
};

/** The ways in which apps sign a user in. The first three leave the saving to `end`. */
const SIGN_INS = {
  json: (_request, response) => response.json('welcome'),
  redirect: (_request, response) => response.redirect('/me'),
  'writeHead and end': (_request, response) => response.writeHead(204).end(),
  'regenerate and save': (request, response) =>
    request.session.regenerate(() => {
      request.session.user = request.query.user;
      request.session.save(() => response.json('welcome'));
    }),
};

describe.each(ENGINES)('a session store on %s, with the replica paused', (engine) => {
  const fixture = useCluster(engine, { replicas: 1 });
  const pause = () => fixture.cluster.replicas[0].pauseReplay();
  const open = async () => {
    const db = fixture.open(PATIENT);
    await db.connect();
    return db;
  };

  beforeAll(async () => {
    const store = STORES[engine](await open(), true);
    await (store.onReady?.() ?? new Promise((resolve) => store.get('none', resolve)));
    await fixture.cluster.caughtUp();
  });

  const start = async (order: string[], options = {}) => {
    const db = await open();
    const layers = {
      ours: middleware(db, options),
      session: session({ store: STORES[engine](db), secret: 'test', resave: false, saveUninitialized: false }),
      gzip: (_request, response, next) => {
        gzipResponse(response);
        next();
      },
    };
    const errors: unknown[] = [];
    const app = express().use(order.map((name) => layers[name]));
    app.all('/in', (request, response) => {
      request.session.user = request.query.user;
      SIGN_INS[request.query.way](request, response);
    });
    app.post('/out', (request, response) => request.session.destroy(() => response.json('bye')));
    app.get('/me', (request, response) => response.json(request.session.user ?? 'nobody'));
    app.get('/node', async (_request, response) =>
      response.json((await db.query(`SELECT ${fixture.cluster.nodeSql} AS node`)).rows[0].node),
    );
    app.use((error, _request, _response, next) => {
      errors.push(error);
      next(error);
    });
    return Object.assign(await listen(app), { errors });
  };

  const expectSignInsHold = async (first, second, method = 'POST') => {
    for (const way of Object.keys(SIGN_INS)) {
      const visit = browser();
      await (await visit(first, `/in?user=ann&way=${way}`, { method })).text();
      for (const app of [second, first]) expect(await (await visit(app, '/me')).json(), way).toBe('ann');
      await (await visit(first, '/out', { method: 'POST' })).text();
      expect(await (await visit(second, '/me')).json(), way).toBe('nobody');
    }
    expect([...first.errors, ...second.errors]).toEqual([]);
  };

  it.each(['ours session', 'ours gzip session', 'ours session gzip', 'gzip ours session'])(
    'keeps a login across app servers, and strangers on the replica, in the order: %s',
    async (order) => {
      const [one, other] = [await start(order.split(' ')), await start(order.split(' '))];
      await pause();
      await expectSignInsHold(one, other);
      expect(await (await one('/node')).json()).toBe('replica1');
    },
  );

  it.each([{}, { id: () => 'ann' }])('keeps a login when it comes before our middleware, with %o', async (options) => {
    const app = await start(['session', 'ours'], options);
    await pause();
    await expectSignInsHold(app, app);
  });

  it.each(['ours session', 'session ours'])(
    'may save as a GET ends in mode "method", in the order: %s',
    async (order) => {
      const app = await start(order.split(' '), { mode: 'method' });
      await pause();
      const visit = browser();
      await (await visit(app, '/in?user=ann&way=json')).text();
      expect([await (await visit(app, '/me')).json(), app.errors]).toEqual(['ann', []]);
    },
  );

  const write = (db, id) => db.query(`INSERT INTO notes VALUES (${id}, 'x')`);
  const found = async (db, id) => (await db.query(`SELECT id FROM notes WHERE id = ${id}`)).rows.length === 1;

  it("puts the write of Fastify's onSend in the token, and counts that of onResponse in this process", async () => {
    const [db, other] = [await open(), await open()];
    await pause();
    const [early, late] = [nextId(), nextId()];
    let done = false;
    const app = Fastify();
    await app.register(fastifyPlugin, { db, mode: 'method' });
    app.get('/early', { onSend: () => write(db, early).then(() => 'ok') }, async () => 'ok');
    app.post('/late', { onResponse: () => write(db, late).then(() => (done = true)) }, async () => 'ok');
    app.get('/found', () => found(db, late));
    await app.ready();
    const send = await listen(app.routing);
    const token = (await send('/early')).headers.get('x-replicated-db-token');
    expect(await other.session(() => found(other, early), { token })).toBe(true);
    expect(cookieLines(await send('/late', { method: 'POST' }))).toEqual([]);
    await waitFor(() => done);
    expect(await (await send('/found')).json()).toBe(true);
  });

  it('sends the headers without a store that takes too long, whose write still counts in this process', async () => {
    const db = await open();
    await pause();
    const id = nextId();
    let save = () => {};
    const app = express().use(middleware(db));
    app.post('/', (_request, response) => {
      const { end } = response;
      response.end = () => {
        save = db.bind(() => write(db, id).then(() => end.call(response)));
        response.write('slow');
        return response;
      };
      response.end();
    });
    app.get('/', async (_request, response) => response.json(await found(db, id)));
    const send = await listen(app);
    const reply = await send('/', { method: 'POST' });
    save();
    expect([await reply.text(), await (await send('/')).json()]).toEqual(['slow', true]);
  });
});
