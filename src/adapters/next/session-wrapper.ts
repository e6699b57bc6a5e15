import { checkFunction, checkOptionNames } from '../../database/arguments.js';
import type { Databases, HttpOptions } from '../http/options.js';
import { RequestScopes } from '../http/request-scopes.js';
import type { RequestSession } from '../http/request-session.js';
import { finishResponse } from '../http/wrap-fetch.js';
import { type CookieStore, loadNextHeaders, requestHeadOf, responseHeadOf } from './next-headers.js';

/** What the options' functions get: the answers of Next.js's `headers()` and `cookies()`. */
export interface NextRequestLike {
  readonly headers: Headers;
  readonly cookies: Pick<CookieStore, 'get' | 'getAll'>;
}

const OPTION_NAMES = ['cookie', 'header', 'secret', 'usePrimary', 'id', 'key', 'shard', 'cache'] as const;

/** Those of `replicated-db/http` that need no method and no path, which Next.js keeps from actions and components. */
export type NextOptions = Pick<HttpOptions<NextRequestLike>, (typeof OPTION_NAMES)[number]>;

/** Wraps a route handler, a server action, a server component, or a function that one of them calls. */
export type WithSession = <Args extends unknown[], Result>(
  body: (...args: Args) => Result | PromiseLike<Result>,
) => (...args: Args) => Promise<Result>;

/** Makes the `withSession` of an app. Throws `INVALID_ARGUMENT` or `INVALID_CONFIG` for bad options. */
export function sessionWrapper(databases: Databases, options: NextOptions = {}): WithSession {
  checkOptionNames('sessionWrapper', options, OPTION_NAMES);
  const requestScopes = new RequestScopes<NextRequestLike>(databases, options, { nests: true });
  const next = loadNextHeaders();
  return <Args extends unknown[], Result>(body: (...args: Args) => Result | PromiseLike<Result>) => {
    checkFunction('withSession', body);
    return async (...args: Args): Promise<Result> => {
      if (requestScopes.entered) return body(...args);
      const headers = await next.headers();
      const cookies = await next.cookies();
      const request = { headers, cookies };
      const head = requestHeadOf(headers, cookies);
      // So that `sessionOf` finds it by a route handler's request.
      const raw = args[0] instanceof Request ? args[0] : request;
      const requestSession = await requestScopes.open(request, raw, head, undefined);
      let result: Result | undefined;
      try {
        await requestScopes.route(request, head, requestSession);
        result = await requestSession.resume(() => Promise.resolve(body(...args)));
      } finally {
        // `redirect()` and `notFound()` throw, and the response that Next.js makes of them has the store's cookies.
        await requestSession.beforeHeaders();
        if (!(result instanceof Response)) finishWithCookie(cookies, requestSession);
      }
      return result instanceof Response ? (finishResponse(result, requestSession) as Result) : result;
    };
  };
}

function finishWithCookie(cookies: CookieStore, requestSession: RequestSession): void {
  try {
    requestSession.stamp()?.(responseHeadOf(cookies));
    requestSession.afterHeaders();
  } catch {
    // A server component cannot set a cookie. `end` makes its writes count for this process instead.
  }
  requestSession.end();
}
