import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { createGzip } from 'node:zlib';
import express from 'express';
import Fastify from 'fastify';
import { Hono } from 'hono';
import { setCookie } from 'hono/cookie';
import Koa from 'koa';
import { type Databases, fastifyPlugin, koaMiddleware, middleware, wrapFetch } from 'replicated-db/http';
import { onTestFinished } from 'vitest';

export type Send = (path: string, init?: RequestInit) => Promise<Response>;

/** What the app does with a request, after its framework has parsed the body. */
export type Action = (call: { request; body }) => unknown;

/** The arguments of each middleware, outermost first. */
export type Stack = [Databases, object?][];

export const OWN_COOKIES = ['theme=dark', 'cart=3'];

export async function listen(listener: RequestListener) {
  const server = createServer(listener).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
  });
  const { port } = server.address() as AddressInfo;
  const send: Send = (path, init) => fetch(`http://127.0.0.1:${port}${path}`, { redirect: 'manual', ...init });
  return Object.assign(send, { port });
}

const failure = (error) => ({ code: error.code, message: error.message });

async function* chunks(action: Action, request) {
  yield 'first,';
  yield JSON.stringify(await action({ request, body: { late: true } }));
}

/**
 * The same app in each framework. It answers with the action's result; `/redirect` redirects, `/cookies` adds cookies
 * of its own, and `/stream` runs the action again between two chunks.
 */
export const APPS: Record<string, (stack: Stack, action: Action) => Promise<Send>> = {
  express(stack, action) {
    const app = express();
    for (const [db, options] of stack) app.use(middleware(db, options));
    app.use(express.json({ limit: '5mb' }));
    app.use(async (request, response) => {
      const result = await action({ request, body: request.body });
      if (request.path === '/redirect') return response.redirect('/');
      if (request.path === '/stream') return void Readable.from(chunks(action, request)).pipe(response);
      if (request.path === '/cookies') response.cookie('theme', 'dark').cookie('cart', '3');
      response.json(result ?? null);
    });
    app.use((error, _request, response, _next) => response.status(500).json(failure(error)));
    return listen(app);
  },

  'node:http'(stack, action) {
    const layers = stack.map(([db, options]) => middleware(db, options));
    return listen((request, response) => {
      const fail = (error) => response.writeHead(500).end(JSON.stringify(failure(error)));
      const answer = async (sent: string) => {
        const result = await action({ request, body: sent ? JSON.parse(sent) : undefined });
        if (request.url === '/redirect') return response.writeHead(302, { location: '/' }).end();
        if (request.url === '/stream') return Readable.from(chunks(action, request)).pipe(response);
        if (request.url === '/cookies') response.writeHead(200, { 'Set-Cookie': OWN_COOKIES });
        return response.end(JSON.stringify(result ?? null));
      };
      const parseBody = () => {
        let sent = '';
        request.on('data', (chunk) => (sent += chunk));
        request.on('end', () => answer(sent).catch(fail));
      };
      const from = (index: number) =>
        layers[index]?.(request, response, (error) => {
          if (error) fail(error);
          else if (index + 1 < layers.length) from(index + 1);
          else parseBody();
        });
      from(0);
    });
  },

  async fastify(stack, action) {
    const app = Fastify({ bodyLimit: 5_000_000 });
    for (const [db, options] of stack) await app.register(fastifyPlugin, { db, ...options });
    app.setErrorHandler((error, _request, reply) => reply.status(500).send(failure(error)));
    app.all('/*', async (request, reply) => {
      const result = await action({ request, body: request.body });
      if (request.url === '/redirect') return reply.redirect('/');
      if (request.url === '/stream') return reply.send(Readable.from(chunks(action, request)));
      if (request.url === '/cookies') reply.header('set-cookie', OWN_COOKIES);
      return reply.type('application/json').send(JSON.stringify(result ?? null));
    });
    await app.ready();
    return listen(app.routing);
  },

  koa(stack, action) {
    const app = new Koa();
    app.use((context, next) => next().catch((error) => Object.assign(context, { status: 500, body: failure(error) })));
    for (const [db, options] of stack) app.use(koaMiddleware(db, options));
    app.use(async (context) => {
      const sent = await text(context.req);
      const result = await action({ request: context, body: sent ? JSON.parse(sent) : undefined });
      if (context.path === '/redirect') return context.redirect('/');
      if (context.path === '/cookies') context.cookies.set('theme', 'dark').set('cart', '3');
      context.body =
        context.path === '/stream' ? Readable.from(chunks(action, context)) : JSON.stringify(result ?? null);
    });
    return listen(app.callback());
  },

  async hono(stack, action) {
    const app = new Hono();
    app.onError((error, c) => c.json(failure(error), 500));
    app.all('*', async (c) => {
      const request = c.req.raw;
      const result = await action({ request, body: request.body ? await c.req.json() : undefined });
      if (c.req.path === '/redirect') return Response.redirect('http://127.0.0.1/');
      if (c.req.path === '/stream') {
        return c.body(Readable.toWeb(Readable.from(chunks(action, request), { objectMode: false })) as ReadableStream);
      }
      if (c.req.path === '/cookies') {
        setCookie(c, 'theme', 'dark');
        setCookie(c, 'cart', '3');
      }
      return c.json(result ?? null);
    });
    let handler = app.fetch;
    for (const [db, options] of stack.toReversed()) handler = wrapFetch(db, handler, options);
    return async (path, init) => {
      try {
        return await handler(new Request(`http://127.0.0.1${path}`, init));
      } catch (error) {
        return Response.json(failure(error), { status: 500 });
      }
    };
  },
};

export function headerOf(request, name: string): string | undefined {
  return (request.headers instanceof Headers ? request.headers.get(name) : request.headers[name]) ?? undefined;
}

export function post(body: object = {}, headers: Record<string, string> = {}): RequestInit {
  return { method: 'POST', body: JSON.stringify(body), headers: { 'content-type': 'application/json', ...headers } };
}

/** Our whole `Set-Cookie` lines. */
export function cookieLines(response: Response) {
  return response.headers.getSetCookie().filter((line) => line.startsWith('replicated_db='));
}

/** The headers with which a browser would send the next request. */
export function cookieFrom(response: Response) {
  const [line, ...others] = cookieLines(response);
  if (!line || others.length > 0) throw new Error(`Expected one cookie, and got [${cookieLines(response)}]`);
  return { cookie: line.split(';')[0] as string };
}

/** Wraps a response as compression middleware does: it sets a header late, and moves `drain` to its own stream. */
export function gzipResponse(response) {
  const { write, end, on, writeHead } = response;
  const gzip = createGzip();
  let announced = false;
  response.writeHead = (...args) => {
    if (!announced) {
      response.setHeader('content-encoding', 'gzip');
      response.removeHeader('content-length');
    }
    announced = true;
    return writeHead.apply(response, args);
  };
  const begin = () => response._header || response.writeHead(response.statusCode);
  response.write = (chunk) => begin() && gzip.write(chunk);
  response.end = (chunk) => begin() && gzip.end(chunk) && response;
  response.on = (name, listener) => (name === 'drain' ? gzip.on(name, listener) : on.call(response, name, listener));
  gzip.on('data', (chunk) => write.call(response, chunk) || gzip.pause());
  gzip.on('end', () => end.call(response));
  on.call(response, 'drain', () => gzip.resume());
}

/** One client: it keeps the cookies of whichever response came last, and sends them to every app. */
export function browser() {
  const jar = new Map<string, string>();
  return async (send: Send, path: string, init: RequestInit = {}) => {
    const response = await send(path, { ...init, headers: { ...init.headers, cookie: [...jar.values()].join('; ') } });
    for (const line of response.headers.getSetCookie()) {
      const [pair] = line.split(';');
      if (/Max-Age=0\b/.test(line)) jar.delete(pair.split('=')[0]);
      else jar.set(pair.split('=')[0], pair);
    }
    return response;
  };
}
