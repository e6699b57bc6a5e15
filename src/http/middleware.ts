import type { EventEmitter } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { TLSSocket } from 'node:tls';
import { toError } from '../base/errors.js';
import type { RequestHead } from './courier.js';
import { type Exchange, exchangeOf } from './exchange.js';
import { Gateway, runningExchange } from './gateway.js';
import { HeldResponse } from './held-response.js';
import type { Databases, HttpOptions } from './options.js';

export type Next = (error?: Error) => void;

export type Middleware<Request> = (request: Request, response: ServerResponse, next: Next) => void;

/** Makes each request a session. For Express, Connect and `node:http`. Throws `INVALID_CONFIG` for bad options. */
export function middleware<Request extends IncomingMessage = IncomingMessage>(
  databases: Databases,
  options: HttpOptions<Request> = {},
): Middleware<Request> {
  const gateway = new Gateway<Request>(databases, options);
  return (request, response, next) => admit(gateway, request, request, response, next);
}

/** Calls `next` in the session of the request, or with the error of one of the options' functions. */
export function admit<Request>(
  gateway: Gateway<Request>,
  request: Request,
  raw: IncomingMessage,
  response: ServerResponse,
  next: Next,
): void {
  const enter = async (): Promise<Exchange> => {
    const head = headOf(raw);
    const begun = exchangeOf(raw);
    const exchange = await gateway.open(request, raw, head, begun);
    if (!begun) {
      new HeldResponse(response, exchange).attach();
      emitInScopes(raw, exchange);
      emitInScopes(response, exchange);
    }
    await gateway.route(request, head, exchange);
    return exchange;
  };
  enter().then(
    (exchange) => exchange.resume(() => next()),
    // Given nothing, `next` would carry on as if all were well.
    (error: unknown) => next(toError(error)),
  );
}

function headOf(raw: IncomingMessage & { originalUrl?: string }): RequestHead {
  return {
    method: raw.method ?? 'GET',
    // Express and Connect cut the mount path off `url`.
    target: raw.originalUrl ?? raw.url ?? '/',
    encrypted: (raw.socket as TLSSocket | undefined)?.encrypted === true,
    header: (name) => raw.headers[name]?.toString(),
  };
}

/** These events come from the socket, whose async context is not the request's. Body parsers continue from them. */
function emitInScopes(emitter: EventEmitter, exchange: Exchange): void {
  const emit = emitter.emit.bind(emitter);
  emitter.emit = (...args: Parameters<typeof emit>): boolean =>
    runningExchange.current === exchange ? emit(...args) : exchange.resume(() => emit(...args));
}
