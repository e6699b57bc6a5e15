import { createServer } from 'node:http';
import express, { type Request as ExpressRequest } from 'express';
import Fastify, { type FastifyRequest } from 'fastify';
import { Hono } from 'hono';
import Koa, { type Context } from 'koa';
import { fastifyPlugin, koaMiddleware, middleware, sessionOf, wrapFetch } from '../../../../src/adapters/http/index.js';
import { sessionWrapper, sharedDatabase } from '../../../../src/adapters/next/index.js';
import type { ReplicatedDatabase, ShardedDatabase } from '../../../../src/index.js';

declare const db: ReplicatedDatabase;
declare const shards: ShardedDatabase;

const app = express();
app.use(middleware(db));
app.use(middleware(db, { id: (request) => request.headers.authorization }));
app.use('/api', middleware([db, shards], { shard: (request: ExpressRequest) => request.subdomains[0] }));
app.get('/', middleware(db, { mode: 'method' }), (request, response) => response.json(sessionOf(request)));
// @ts-expect-error: not an option
middleware(db, { primaryPath: ['/admin'] });

const handle = middleware(db, { usePrimary: async (request) => request.url === '/' });
createServer((request, response) => handle(request, response, (error) => response.end(error?.message)));

Fastify().register(fastifyPlugin, { db, key: (request) => request.hostname });
Fastify({ http2: true }).register(fastifyPlugin, { db, id: (request: FastifyRequest) => request.ip });
// @ts-expect-error: the database is missing
Fastify().register(fastifyPlugin, { mode: 'method' });

new Koa().use(koaMiddleware(db)).use(koaMiddleware(db, { id: (context: Context) => context.state.user?.id }));

const withSession = sessionWrapper(
  sharedDatabase('main', () => db),
  { id: ({ cookies }) => cookies.get('user')?.value },
);
export const action: (form: FormData) => Promise<boolean> = withSession(async (form: FormData) => form.has('text'));
// @ts-expect-error: Next.js tells an action no path
sessionWrapper(db, { primaryPaths: ['/admin'] });

const hono = new Hono();
export const fetchHandler: typeof hono.fetch = wrapFetch(db, hono.fetch, { id: (request) => request.headers.get('x') });

interface NextRequest extends Request {
  nextUrl: URL;
}
export const GET: (request: NextRequest, context: { params: Promise<object> }) => Promise<Response> = wrapFetch(
  db,
  async (_request: NextRequest, { params }: { params: Promise<object> }) => Response.json(await params),
  { key: (request) => request.nextUrl.pathname },
);

export const named: (string | undefined)[] = [];
shards.on('node:down', ({ shard, node }) => named.push(shard, node));
shards.on('redis:up', ({ shard }) => named.push(shard));
