export { sessionOf } from '../http/exchange.js';
export { type FastifyOptions, type FastifyRequestLike, fastifyPlugin } from '../http/fastify-plugin.js';
export { type Middleware, middleware } from '../http/middleware.js';
export type { CookieOptions, Databases, HttpOptions, TokenOptions } from '../http/options.js';
export { wrapFetch } from '../http/wrap-fetch.js';
