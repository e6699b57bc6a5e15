import { invalidArgument } from '../database/arguments.js';
import type { RequestHead } from './courier.js';
import { type Exchange, exchangeOf } from './exchange.js';
import { Gateway, runningExchange } from './gateway.js';
import type { Databases, HttpOptions } from './options.js';

/** Makes each call of a `Request` to `Response` handler a session: Hono's `app.fetch`, a Next.js route handler. */
export function wrapFetch<Incoming extends Request, Rest extends unknown[]>(
  databases: Databases,
  handler: (request: Incoming, ...rest: Rest) => Response | PromiseLike<Response>,
  options: HttpOptions<Incoming> = {},
): (request: Incoming, ...rest: Rest) => Promise<Response> {
  const gateway = new Gateway<Incoming>(databases, options);
  if (typeof handler !== 'function')
    throw invalidArgument(`wrapFetch takes a function after the database, not ${typeof handler}`);
  return async (request, ...rest) => {
    const head = headOf(request);
    // One `Request` can be handled more than once, so only a wrapper that is running around this one counts.
    const begun = runningExchange.current === exchangeOf(request) ? runningExchange.current : undefined;
    const exchange = await gateway.open(request, request, head, begun);
    let response: Response;
    try {
      await gateway.route(request, head, exchange);
      response = await exchange.resume(() => Promise.resolve(handler(request, ...rest)));
    } finally {
      if (!begun) await exchange.beforeHeaders();
    }
    return begun ? response : finish(response, exchange);
  };
}

function headOf({ method, url, headers }: Request): RequestHead {
  return { method, target: url, encrypted: url.startsWith('https:'), header: (name) => headers.get(name) ?? undefined };
}

/** Answers with a copy: the handler's headers may be immutable, and its `Response` may serve other clients too. */
function finish(response: Response, exchange: Exchange): Response {
  // An upgrade or a network error cannot be copied.
  if (!(response?.status >= 200)) return response;
  const stamp = exchange.stamp();
  const { body, status, statusText } = response;
  const mayStream = body !== null && !response.headers.has('content-length');
  if (!stamp && !mayStream) return response;
  const headers = new Headers(response.headers);
  stamp?.({
    cookies: () => headers.getSetCookie(),
    set(name, values) {
      headers.delete(name);
      for (const value of values) headers.append(name, value);
    },
  });
  return new Response(mayStream ? pullInScopes(body, exchange) : body, { status, statusText, headers });
}

/** A stream's `pull` runs in the async context of its reader, which is the server's and not the request's. */
function pullInScopes(body: ReadableStream<Uint8Array>, exchange: Exchange): ReadableStream<Uint8Array> {
  const reader = body.getReader();
  return new ReadableStream(
    {
      async pull(controller): Promise<void> {
        try {
          const { done, value } = await exchange.resume(() => reader.read());
          if (!done) return controller.enqueue(value);
        } catch (error) {
          await exchange.beforeEnd();
          throw error;
        }
        await exchange.beforeEnd();
        controller.close();
      },
      cancel: (reason) => exchange.resume(() => reader.cancel(reason)).finally(() => exchange.beforeEnd()),
    },
    { highWaterMark: 0 },
  );
}
