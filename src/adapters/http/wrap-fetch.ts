import { invalidArgument } from '../../database/arguments.js';
import type { Databases, HttpOptions } from './options.js';
import { RequestScopes, runningExchange } from './request-scopes.js';
import { exchangeOf, type RequestSession } from './request-session.js';
import type { RequestHead } from './token-transport.js';

/** Makes each call of a `Request` to `Response` handler a session: Hono's `app.fetch`, a Next.js route handler. */
export function wrapFetch<Incoming extends Request, Rest extends unknown[]>(
  databases: Databases,
  handler: (request: Incoming, ...rest: Rest) => Response | PromiseLike<Response>,
  options: HttpOptions<Incoming> = {},
): (request: Incoming, ...rest: Rest) => Promise<Response> {
  const requestScopes = new RequestScopes<Incoming>(databases, options);
  if (typeof handler !== 'function')
    throw invalidArgument(`wrapFetch takes a function after the database, not ${typeof handler}`);
  return async (request, ...rest) => {
    const head = headOf(request);
    // One `Request` can be handled more than once, so only a wrapper that is running around this one counts.
    const begun = runningExchange.current === exchangeOf(request) ? runningExchange.current : undefined;
    const requestSession = await requestScopes.open(request, request, head, begun);
    let response: Response;
    try {
      await requestScopes.route(request, head, requestSession);
      response = await requestSession.resume(() => Promise.resolve(handler(request, ...rest)));
    } finally {
      if (!begun) await requestSession.beforeHeaders();
    }
    return begun ? response : finish(response, requestSession);
  };
}

function headOf({ method, url, headers }: Request): RequestHead {
  return { method, target: url, encrypted: url.startsWith('https:'), header: (name) => headers.get(name) ?? undefined };
}

/** Answers with a copy: the handler's headers may be immutable, and its `Response` may serve other clients too. */
function finish(response: Response, requestSession: RequestSession): Response {
  // An upgrade or a network error cannot be copied.
  if (!(response?.status >= 200)) return response;
  const stamp = requestSession.stamp();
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
  return new Response(mayStream ? pullInScopes(body, requestSession) : body, { status, statusText, headers });
}

/** A stream's `pull` runs in the async context of its reader, which is the server's and not the request's. */
function pullInScopes(body: ReadableStream<Uint8Array>, requestSession: RequestSession): ReadableStream<Uint8Array> {
  const reader = body.getReader();
  return new ReadableStream(
    {
      async pull(controller): Promise<void> {
        try {
          const { done, value } = await requestSession.resume(() => reader.read());
          if (!done) return controller.enqueue(value);
        } catch (error) {
          await requestSession.beforeEnd();
          throw error;
        }
        await requestSession.beforeEnd();
        controller.close();
      },
      cancel: (reason) => requestSession.resume(() => reader.cancel(reason)).finally(() => requestSession.beforeEnd()),
    },
    { highWaterMark: 0 },
  );
}
