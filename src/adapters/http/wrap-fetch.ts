import { invalidArgument } from '../../database/arguments.js';
import type { Databases, HttpOptions } from './options.js';
import { RequestScopes, runningRequest } from './request-scopes.js';
import { type RequestSession, requestSessionOf } from './request-session.js';
import type { RequestHead } from './token-transport.js';

/** Makes each call of a `Request` to `Response` handler a session, such as Hono's `app.fetch`. */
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
    const begun = runningRequest.current === requestSessionOf(request) ? runningRequest.current : undefined;
    const requestSession = await requestScopes.open(request, request, head, begun);
    const handle = async (): Promise<Response> => {
      await requestScopes.route(request, head, requestSession);
      return requestSession.resume(() => Promise.resolve(handler(request, ...rest)));
    };
    if (begun) return handle();
    try {
      return finishResponse(await handle().finally(() => requestSession.beforeHeaders()), requestSession);
    } catch (error) {
      requestSession.end();
      throw error;
    }
  };
}

function headOf({ method, url, headers }: Request): RequestHead {
  return { method, target: url, encrypted: url.startsWith('https:'), header: (name) => headers.get(name) ?? undefined };
}

/** Answers with a copy: the handler's headers may be immutable, and its `Response` may serve other clients too. */
export function finishResponse(response: Response, requestSession: RequestSession): Response {
  // An upgrade or a network error cannot be copied.
  if (!(response?.status >= 200)) {
    requestSession.end();
    return response;
  }
  const stamp = requestSession.stamp();
  requestSession.afterHeaders();
  const { body, status, statusText } = response;
  const mayStream = body !== null && !response.headers.has('content-length');
  if (!mayStream) requestSession.end();
  if (!stamp && !mayStream) return response;
  const headers = new Headers(response.headers);
  stamp?.({
    cookies: () => headers.getSetCookie(),
    set(name, values) {
      headers.delete(name);
      for (const value of values) headers.append(name, value);
    },
  });
  const end = async (): Promise<void> => {
    await requestSession.beforeEnd();
    requestSession.end();
  };
  return new Response(mayStream ? pullInScopes(body, requestSession, end) : body, { status, statusText, headers });
}

/** A stream's `pull` runs in the async context of its reader, which is the server's and not the request's. */
export function pullInScopes(
  body: ReadableStream<Uint8Array>,
  requestSession: RequestSession,
  onEnd?: () => Promise<void>,
): ReadableStream<Uint8Array> {
  const reader = body.getReader();
  return new ReadableStream(
    {
      async pull(controller): Promise<void> {
        try {
          const { done, value } = await requestSession.resume(() => reader.read());
          if (!done) return controller.enqueue(value);
        } catch (error) {
          await onEnd?.();
          throw error;
        }
        await onEnd?.();
        controller.close();
      },
      cancel: (reason) => requestSession.resume(() => reader.cancel(reason)).finally(onEnd),
    },
    { highWaterMark: 0 },
  );
}
