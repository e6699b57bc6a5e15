export { type FastifyOptions, type FastifyRequestLike, fastifyPlugin } from './fastify-plugin.js';
export { type KoaContextLike, koaMiddleware } from './koa-middleware.js';
export { type Middleware, middleware } from './middleware.js';
export type { CookieOptions, Databases, HttpOptions, TokenOptions } from './options.js';
export { sessionOf } from './request-session.js';
export { wrapFetch } from './wrap-fetch.js';
