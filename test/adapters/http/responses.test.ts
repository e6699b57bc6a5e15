import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { Agent, get, type ServerResponse } from 'node:http';
import { connect, createServer as createHttp2Server } from 'node:http2';
import { createServer as createTlsServer, get as getOverTls } from 'node:https';
import type { AddressInfo } from 'node:net';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import Fastify from 'fastify';
import { fastifyPlugin, middleware, wrapFetch } from 'replicated-db/http';
import { describe, expect, it, onTestFinished } from 'vitest';
import { certificates } from '../../../tools/servers/certificates.js';
import { startRedis, waitFor } from '../../../tools/servers/index.js';
import { nextId, whoAnswers } from '../../support/traffic.js';
import { useCluster } from '../../support/use-cluster.js';
import { APPS, cookieFrom, cookieLines, gzipResponse, listen, post } from './apps.js';

/** A read outside any session would otherwise wait for the requests' writes. */
const EVENTUAL = { consistency: 'eventual' };

function codeOf(action: () => unknown) {
  try {
    action();
  } catch (error) {
    return (error as { code: string }).code;
  }
  return 'no error';
}

async function portOf(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return (server.address() as AddressInfo).port;
}

describe('responses', () => {
  const fixture = useCluster('postgres', { replicas: 1 });
  const open = async (options = {}) => {
    const db = fixture.open({ pools: { read: { maxLagMs: 600_000 } }, health: { timeoutMs: 30_000 }, ...options });
    await db.connect();
    await fixture.cluster.replicas[0]?.pauseReplay();
    return db;
  };
  // A single statement brings its position along. After two it is still to be asked for, so a frozen hop holds it up.
  const write = (db) => db.query(`INSERT INTO notes VALUES (${nextId()}, 'x'); SELECT 1`);

  /** Each request writes, and is then answered by `respond`. */
  const start = async (respond: (response: ServerResponse) => unknown, options = {}, before = (_response) => {}) => {
    const db = await open();
    const handle = middleware(db, options);
    const listener = (request, response) => {
      before(response);
      handle(request, response, () => write(db).then(() => respond(response)));
    };
    return { db, listener, send: await listen(listener) };
  };

  it('sends nothing until the mark of an id is stored, and acts meanwhile as if it had', async () => {
    const { hop } = fixture.cluster.primary;
    let held: ServerResponse | undefined;
    const seen: unknown[] = [];
    const { db, send } = await start(
      (response) => {
        hop.freeze();
        seen.push(
          response.headersSent,
          codeOf(() => response.write(5)),
          codeOf(() => response.writeHead(5)),
        );
        response.writeHead(201, 'Made', ['Set-Cookie', 'a=1', 'Set-Cookie', 'b=2']);
        seen.push(response.headersSent, response.writableEnded, response.statusCode);
        seen.push(
          codeOf(() => response.setHeader('late', '1')),
          codeOf(() => response.writeHead(500)),
        );
        response.write('one,', () => seen.push('written'));
        seen.push(response.end('two', () => seen.push('ended')) === response, response.writableEnded);
        held = response;
      },
      { id: () => 'ann' },
    );
    const replying = send('/');
    await waitFor(() => held);
    await whoAnswers(db, fixture.cluster, EVENTUAL);
    expect(held?.socket?.bytesWritten).toBe(0);
    hop.heal();
    const reply = await replying;
    expect([reply.status, reply.statusText, await reply.text()]).toEqual([201, 'Made', 'one,two']);
    expect(reply.headers.getSetCookie()).toEqual(['a=1', 'b=2', expect.stringMatching(/^replicated_db=/)]);
    await waitFor(() => seen.includes('ended'));
    expect(seen).toEqual([
      ...[false, 'ERR_INVALID_ARG_TYPE', 'ERR_HTTP_INVALID_STATUS_CODE'],
      ...[true, false, 201],
      ...['ERR_HTTP_HEADERS_SENT', 'ERR_HTTP_HEADERS_SENT'],
      ...[true, true, 'written', 'ended'],
    ]);
  });

  it('does not wait long for a silent primary, and sends a token that is still safe', async () => {
    const { db, send } = await start((response) => {
      fixture.cluster.primary.hop.freeze();
      response.end('done');
    });
    const token = cookieFrom(await send('/')).cookie.split('=')[1];
    expect(token).toMatch(/\.$/);
    fixture.cluster.primary.hop.heal();
    expect(await db.session(() => whoAnswers(db, fixture.cluster), { token })).toBe('primary');
  });

  it.each(['no wrapper', 'a wrapper before', 'a wrapper after'])('keeps back-pressure with %s', async (order) => {
    const { hop } = fixture.cluster.primary;
    const [chunk, count] = ['x'.repeat(8192), 500];
    let produced = 0;
    function* body() {
      for (; produced < count; produced++) yield chunk;
    }
    const { db, send } = await start(
      (response) => {
        if (order === 'a wrapper after') gzipResponse(response);
        hop.freeze();
        return pipeline(Readable.from(body(), { objectMode: false }), response);
      },
      { id: () => 'ann' },
      (response) => order === 'a wrapper before' && gzipResponse(response),
    );
    const replying = send('/');
    await waitFor(() => produced > 0);
    await whoAnswers(db, fixture.cluster, EVENTUAL);
    // A wrapper after ours shrinks the body to less than one buffer.
    if (order !== 'a wrapper after') expect(produced).toBeLessThan(30);
    hop.heal();
    const reply = await replying;
    expect(reply.headers.get('content-encoding')).toBe(order === 'no wrapper' ? null : 'gzip');
    expect([(await reply.text()).length, cookieLines(reply).length]).toEqual([chunk.length * count, 1]);
  });

  it('flushes headers, with the cookie, before the body ends', async () => {
    let flushed: ServerResponse | undefined;
    const { send } = await start((response) => {
      response.flushHeaders();
      flushed = response;
    });
    const reply = await send('/');
    flushed?.end('later');
    expect([cookieLines(reply).length, await reply.text()]).toEqual([1, 'later']);
  });

  it('ends the connection when a held call fails', async () => {
    const { send } = await start((response) => response.writeHead(200, 'bad\nmessage').end(), { id: () => 'ann' });
    await expect(send('/')).rejects.toThrow('fetch failed');
  });

  it('stores the mark of an id whose client has left', async () => {
    const { db, send } = await start((response) => response.destroy(), { id: () => 'ann' });
    await expect(send('/')).rejects.toThrow('fetch failed');
    await waitFor(async () => (await db.session(() => whoAnswers(db, fixture.cluster), { id: 'ann' })) === 'primary');
  });

  it('carries an id to another app server through Redis', async () => {
    const redis = await startRedis();
    onTestFinished(() => redis.stop());
    const startServer = async () => {
      const db = await open({ redis: redis.url });
      const options = { cookie: false, id: (request) => request.headers['x-user'] };
      const send = await APPS.express([[db, options]], ({ body }) =>
        body ? write(db) : whoAnswers(db, fixture.cluster),
      );
      const who = async (user) => (await send('/', { headers: { 'x-user': user } })).json();
      await waitFor(async () => (await who('stranger')) === 'replica1');
      return { send, who };
    };
    const [one, other] = [await startServer(), await startServer()];
    await one.send('/', post({}, { 'x-user': 'ann' }));
    expect(await other.who('ann')).toBe('primary');
  });

  it('leaks no scope into the next request of a socket, nor from whoever started the server', async () => {
    const db = await open();
    const handle = middleware(db, { primaryPaths: ['/write'] });
    const sockets = new Set();
    const listener = (request, response) => {
      sockets.add(request.socket);
      const answer = async () => {
        if (request.url === '/write') await write(db);
        response.end(await whoAnswers(db, fixture.cluster, request.url === '/bare' ? EVENTUAL : {}));
      };
      if (request.url === '/bare') void answer();
      else handle(request, response, () => request.resume().on('end', answer));
    };
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    const ask = async (port, path) => text((await once(get({ host: '127.0.0.1', port, path, agent }), 'response'))[0]);
    const { port } = await listen(listener);
    const answers = [];
    for (const path of ['/write', '/bare', '/write', '/']) answers.push(await ask(port, path));
    expect([answers, sockets.size]).toEqual([['primary', 'replica1', 'primary', 'replica1'], 1]);
    const inScope = await db.withPrimary(() => listen(listener));
    expect(await ask(inScope.port, '/')).toBe('replica1');
  });

  it('makes the cookie Secure on TLS, also behind a proxy', async () => {
    const { db, listener, send } = await start((response) => response.end());
    const { ca, certificateFile, keyFile } = await certificates();
    const server = createTlsServer({ cert: readFileSync(certificateFile), key: readFileSync(keyFile) }, listener);
    const [reply] = await once(
      getOverTls({ host: '127.0.0.1', port: await portOf(server), ca, agent: false }),
      'response',
    );
    reply.resume();
    const handler = wrapFetch(db, () => write(db).then(() => new Response(null, { status: 204 })));
    const lines = [
      reply.headers['set-cookie'],
      cookieLines(await send('/', { headers: { 'x-forwarded-proto': 'https, http' } })),
      cookieLines(await send('/', { headers: { forwarded: 'for=127.0.0.1;proto=https' } })),
      cookieLines(await handler(new Request('https://127.0.0.1/'))),
    ];
    expect(lines).toEqual(lines.map(() => [expect.stringContaining('; Secure')]));
  });

  it('takes other names and attributes', async () => {
    const cookie = { name: 'rw', path: '/app', domain: 'localhost', httpOnly: false, sameSite: 'none', maxAgeMs: 9500 };
    const { send } = await start((response) => response.end(), { cookie, header: 'X-Position' });
    const { headers } = await send('/');
    expect(headers.getSetCookie()).toEqual([
      `rw=${headers.get('x-position')}; Max-Age=10; Domain=localhost; Path=/app; Secure; SameSite=None`,
    ]);
  });

  it('works over HTTP/2', async () => {
    const { listener } = await start((response) => response.end('over h2'));
    const client = connect(`http://127.0.0.1:${await portOf(createHttp2Server(listener))}`);
    const stream = client.request({ ':path': '/' });
    const [[headers], body] = await Promise.all([once(stream, 'response'), text(stream)]).finally(() => client.close());
    expect([headers['set-cookie'], body]).toEqual([[expect.stringMatching(/^replicated_db=/)], 'over h2']);
  });

  it("shows Fastify's parsed body to a later hook, also under inject", async () => {
    const db = await open();
    const app = Fastify();
    const isReadRequest = ({ body }) => !body.query.startsWith('mutation');
    await app.register(fastifyPlugin, { db, hook: 'preHandler', isReadRequest });
    app.post('/graphql', async () => {
      const node = await whoAnswers(db, fixture.cluster);
      return { node, wrote: await write(db).then(Boolean, ({ code }) => code) };
    });
    const ask = (query) => app.inject({ method: 'POST', url: '/graphql', payload: { query } });
    expect((await ask('{ notes }')).json()).toEqual({ node: 'replica1', wrote: 'WRITE_PREVENTED' });
    const mutated = await ask('mutation { add }');
    expect([mutated.json(), mutated.cookies]).toMatchObject([
      { node: 'primary', wrote: true },
      [{ name: 'replicated_db' }],
    ]);
  });

  it("pulls a fetch handler's stream in its session, only when read, and passes the other arguments on", async () => {
    const db = await open();
    const calls: unknown[] = [];
    const source = {
      pull: async (controller) => {
        calls.push('pull');
        controller.enqueue(Buffer.from(await whoAnswers(db, fixture.cluster)));
      },
      cancel: (reason) => void calls.push(reason),
    };
    const handler = wrapFetch(db, async (_request, context: object) => {
      calls.push(context);
      await write(db);
      return new Response(new ReadableStream(source, { highWaterMark: 0 }));
    });
    const reader = (await handler(new Request('http://127.0.0.1/'), { params: 1 })).body?.getReader();
    expect(calls).toEqual([{ params: 1 }]);
    expect(String((await reader?.read())?.value)).toBe('primary');
    await reader?.cancel('gone');
    expect(calls).toEqual([{ params: 1 }, 'pull', 'gone']);
  });

  it('leaves no cookie on a Response that the handler shares between clients', async () => {
    const db = await open();
    const shared = new Response(null, { status: 204 });
    const handler = wrapFetch(db, () => write(db).then(() => shared));
    expect(cookieLines(await handler(new Request('http://127.0.0.1/')))).toHaveLength(1);
    expect([...shared.headers]).toEqual([]);
  });
});
