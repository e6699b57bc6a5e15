import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import { enterSession } from './middleware.js';
import type { Databases, HttpOptions } from './options.js';
import { RequestScopes } from './request-scopes.js';
import type { RequestSession } from './request-session.js';
import { pullInScopes } from './wrap-fetch.js';

/** A part of Koa's context. A function among the options may name `Context` to get all of it. */
export interface KoaContextLike {
  readonly req: IncomingMessage;
  readonly res: ServerResponse;
  readonly method: string;
  readonly path: string;
  readonly originalUrl: string;
  readonly hostname: string;
  readonly headers: IncomingHttpHeaders;
  body: unknown;
}

/** Makes each request a session: `app.use(koaMiddleware(db))`. Throws `INVALID_CONFIG` for bad options. */
export function koaMiddleware<Context extends KoaContextLike = KoaContextLike>(
  databases: Databases,
  options: HttpOptions<Context> = {},
): (context: Context, next: () => Promise<unknown>) => Promise<void> {
  const requestScopes = new RequestScopes<Context>(databases, options);
  return async (context, next) => {
    const requestSession = await enterSession(requestScopes, context, context.req, context.res, context.originalUrl);
    await requestSession.resume(next);
    produceInScopes(context, requestSession);
  };
}

/** Koa starts to read a streamed body after the middlewares have returned, and so outside the session. */
function produceInScopes(context: KoaContextLike, requestSession: RequestSession): void {
  const { body } = context;
  if (body instanceof Readable) {
    const read = body._read.bind(body);
    body._read = (size): void => requestSession.resume(() => read(size));
  } else if (body instanceof ReadableStream) {
    // Koa forgets the length when the body is replaced.
    const length = context.res.getHeader('content-length');
    context.body = pullInScopes(body, requestSession);
    if (length !== undefined) context.res.setHeader('content-length', length);
  }
}
