import { parseCookie, stringifySetCookie } from 'cookie';
import { type Mark, mergeMarks } from '../../session/mark.js';
import { formatToken, type Marks, parseToken } from '../../session/token.js';
import type { CookieOptions } from './options.js';
import type { HttpSettings } from './read-options.js';
import { sign, verify } from './signature.js';

const DEFAULT_COOKIE_NAME = 'replicated_db';
const DEFAULT_HEADER_NAME = 'x-replicated-db-token';

/** What is needed of a request, whatever its framework. */
export interface RequestHead {
  readonly method: string;
  /** A whole URL, or a path with its query. */
  readonly target: string;
  readonly encrypted: boolean;
  header(name: string): string | undefined;
}

/** What is needed of a response whose headers have not gone out. */
export interface ResponseHead {
  cookies(): readonly string[];
  set(name: string, values: readonly string[]): void;
}

/** What a request brought. */
export interface IncomingToken {
  readonly token: string;
  readonly hadCookie: boolean;
}

/** Carries tokens in a cookie and a header. */
export class TokenTransport {
  readonly #cookie: (CookieOptions & { readonly name: string }) | undefined;
  readonly #header: string | undefined;
  readonly #secrets: readonly string[];

  constructor({ cookie, header, secret }: HttpSettings<never>) {
    this.#cookie = cookie === false ? undefined : { ...cookie, name: cookie?.name ?? DEFAULT_COOKIE_NAME };
    this.#header = header === false ? undefined : (header ?? DEFAULT_HEADER_NAME);
    this.#secrets = secret ?? [];
  }

  /** What cannot be read or verified counts as absent. */
  receive(request: RequestHead): IncomingToken {
    const { name } = this.#cookie ?? {};
    const cookies = request.header('cookie');
    const fromCookie = this.#open(name && cookies?.includes(name) ? parseCookie(cookies)[name] : undefined);
    const marks = new Map<string, Mark>(fromCookie);
    for (const [key, mark] of this.#open(this.#header && request.header(this.#header))) {
      const other = marks.get(key);
      marks.set(key, other ? mergeMarks(other, mark) : mark);
    }
    return { token: formatToken(marks), hadCookie: fromCookie.size > 0 };
  }

  lifetimeMs(neededMs: number): number {
    return this.#cookie?.maxAgeMs ?? neededMs;
  }

  /** Sending again replaces what was sent before. With no marks, the cookie is removed. */
  send(marks: Marks, lifetimeMs: number, request: RequestHead, hadCookie: boolean, response: ResponseHead): void {
    const value = sign(formatToken(marks), this.#secrets);
    if (this.#header) response.set(this.#header, [value]);
    if (!this.#cookie || (marks.size === 0 && !hadCookie)) return;
    const { name, maxAgeMs: _, ...attributes } = this.#cookie;
    const line = stringifySetCookie({
      name,
      value: marks.size === 0 ? '' : value,
      maxAge: marks.size === 0 ? 0 : Math.ceil(lifetimeMs / 1000),
      path: '/',
      httpOnly: true,
      sameSite: 'lax',
      secure: isOverTls(request) || onlyWorksSecure(this.#cookie),
      ...attributes,
    });
    response.set('set-cookie', [...response.cookies().filter((other) => !other.startsWith(`${name}=`)), line]);
  }

  #open(text: string | undefined): Marks {
    return parseToken(text && verify(text, this.#secrets));
  }
}

/** A client that lies about the proxy's header only makes its own cookie stricter. */
function isOverTls(request: RequestHead): boolean {
  const forwarded = /^[^,]*\bproto="?https\b/i.test(request.header('forwarded') ?? '');
  return request.encrypted || forwarded || /^\s*https\b/i.test(request.header('x-forwarded-proto') ?? '');
}

/** Browsers drop such cookies unless they are `Secure`. */
function onlyWorksSecure({ name = '', sameSite, partitioned }: CookieOptions): boolean {
  return sameSite === 'none' || partitioned === true || /^__(host|secure)-/i.test(name);
}
