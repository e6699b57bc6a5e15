import type { EventEmitter } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { TLSSocket } from 'node:tls';
import { toError } from '../../base/errors.js';
import { invalidArgument } from '../../database/arguments.js';
import { HeldResponse } from './held-response.js';
import type { Databases, HttpOptions } from './options.js';
import { RequestScopes, runningRequest } from './request-scopes.js';
import { type RequestSession, requestSessionOf } from './request-session.js';
import type { RequestHead } from './token-transport.js';

export type Next = (error?: Error) => void;

export type Middleware<Request> = (request: Request, response: ServerResponse, next: Next) => void;

/** Makes each request a session. For Express, NestJS, Connect and `node:http`. Throws `INVALID_CONFIG` for bad options. */
export function middleware<Request extends IncomingMessage = IncomingMessage>(
  databases: Databases,
  options: HttpOptions<Request> = {},
): Middleware<Request> {
  const requestScopes = new RequestScopes<Request>(databases, options);
  return (request, response, next) => {
    if (typeof next !== 'function')
      throw invalidArgument('middleware is called with (request, response, next). For Koa, use koaMiddleware');
    admit(requestScopes, request, request, response, next);
  };
}

/** Calls `next` in the session of the request, or with the error of one of the options' functions. */
export function admit<Request>(
  requestScopes: RequestScopes<Request>,
  request: Request,
  raw: IncomingMessage,
  response: ServerResponse,
  next: Next,
): void {
  enterSession(requestScopes, request, raw, response).then(
    (requestSession) => requestSession.resume(() => next()),
    // Given nothing, `next` would carry on as if all were well.
    (error: unknown) => next(toError(error)),
  );
}

/** Gives a `node:http` request its session, or narrows the one that an earlier middleware gave it. */
export async function enterSession<Request>(
  requestScopes: RequestScopes<Request>,
  request: Request,
  raw: IncomingMessage & { originalUrl?: string },
  response: ServerResponse,
  // Express and Connect cut the mount path off `url`.
  target: string = raw.originalUrl ?? raw.url ?? '/',
): Promise<RequestSession> {
  const head = headOf(raw, target);
  const begun = requestSessionOf(raw);
  const requestSession = await requestScopes.open(request, raw, head, begun);
  if (!begun) {
    new HeldResponse(response, requestSession).attach();
    emitInScopes(raw, requestSession);
    emitInScopes(response, requestSession);
  }
  await requestScopes.route(request, head, requestSession);
  return requestSession;
}

function headOf(raw: IncomingMessage, target: string): RequestHead {
  return {
    method: raw.method ?? 'GET',
    target,
    encrypted: (raw.socket as TLSSocket | undefined)?.encrypted === true,
    header: (name) => raw.headers[name]?.toString(),
  };
}

/** These events come from the socket, whose async context is not the request's. Body parsers continue from them. */
function emitInScopes(emitter: EventEmitter, requestSession: RequestSession): void {
  const emit = emitter.emit.bind(emitter);
  emitter.emit = (...args: Parameters<typeof emit>): boolean =>
    runningRequest.current === requestSession ? emit(...args) : requestSession.resume(() => emit(...args));
}
