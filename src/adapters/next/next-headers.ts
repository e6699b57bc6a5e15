import { parseSetCookie } from 'cookie';
import { peerError } from '../../base/peer.js';
import type { RequestHead, ResponseHead } from '../http/token-transport.js';

/** A part of what Next.js's `cookies()` gives. */
export interface CookieStore {
  get(name: string): { readonly value: string } | undefined;
  getAll(): readonly { readonly name: string; readonly value: string }[];
  /** Throws while a page is rendered. */
  set(cookie: object): unknown;
}

interface NextHeaders {
  headers(): Headers | Promise<Headers>;
  cookies(): CookieStore | Promise<CookieStore>;
}

/** Loaded by the bundle that calls, since Next.js gives each kind of bundle its own. */
export function loadNextHeaders(): NextHeaders {
  try {
    return require('next/headers');
  } catch (error) {
    throw peerError('next', 'replicated-db/next', error);
  }
}

/** Cookies are read from the store each time: it has those that were set earlier in the same request. */
export function requestHeadOf(headers: Headers, cookies: CookieStore): RequestHead {
  const cookieHeader = (): string =>
    cookies
      .getAll()
      .map(({ name, value }) => `${name}=${encodeURIComponent(value)}`)
      .join('; ');
  return {
    // Next.js tells neither to actions and components. It does set `x-forwarded-proto`.
    method: 'GET',
    target: '/',
    encrypted: false,
    header: (name) => (name === 'cookie' ? cookieHeader() : (headers.get(name) ?? undefined)),
  };
}

/** Takes only cookies: without a `Response` there is no place for another header. */
export function responseHeadOf(cookies: CookieStore): ResponseHead {
  return {
    cookies: () => [],
    set(name, lines) {
      if (name === 'set-cookie') for (const line of lines) cookies.set(parseSetCookie(line));
    },
  };
}
