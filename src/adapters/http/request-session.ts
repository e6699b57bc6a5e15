import { nowMs } from '../../base/clock.js';
import { ignore, withDeadline } from '../../base/deadlines.js';
import { processWide } from '../../base/process-wide.js';
import { invalidArgument } from '../../database/arguments.js';
import { mergeMarks } from '../../session/mark.js';
import type { Session, SessionOptions } from '../../session/session.js';
import { SessionState, type Surroundings } from '../../session/session-state.js';
import { formatToken, type Marks, parseToken } from '../../session/token.js';
import { MAX_LOCATE_WAIT_MS, SLOW_REQUEST_MS } from './time-limits.js';
import type { IncomingToken, RequestHead, ResponseHead, TokenTransport } from './token-transport.js';

/** Runs its argument in some scopes. */
export type Resume = <R>(body: () => R) => R;

const byRequest = processWide('requestSessions', () => new WeakMap<object, RequestSession>());

/** Takes the framework's request, or anything that has it as `raw` (Fastify, Hono) or `req` (Koa). */
export function requestSessionOf(request: object): RequestSession | undefined {
  const { raw, req } = (request ?? {}) as { raw?: object; req?: object };
  return byRequest.get(request) ?? byRequest.get((raw ?? req) as object);
}

/** The session of a request that has passed `middleware`, `koaMiddleware`, `fastifyPlugin` or `wrapFetch`. */
export function sessionOf(request: object): Session {
  const requestSession = requestSessionOf(request);
  if (requestSession) return requestSession.session;
  throw invalidArgument(
    'This request has no session: it has not passed middleware, koaMiddleware, fastifyPlugin or wrapFetch',
  );
}

/** One request and its response: the session, and the token that came in and may have to go out. */
export class RequestSession {
  readonly session: SessionState;
  /** The options that shaped the session. A further middleware for the same request must agree with them. */
  readonly terms: Readonly<Record<string, unknown>>;
  /** Runs its argument in the scopes of the request. */
  resume: Resume = (body) => body();
  /** The same with writes allowed, for what ends the response: a session store saves after a GET too. */
  resumeToEnd: Resume = this.resume;
  /** The longest that any of its databases asks for. */
  neededLifetimeMs = 0;
  readonly #transport: TokenTransport;
  readonly #head: RequestHead;
  readonly #incoming: IncomingToken;
  readonly #startedAtMs = nowMs();
  #headersSent = false;

  constructor(
    request: object,
    head: RequestHead,
    transport: TokenTransport,
    terms: Omit<SessionOptions, 'token'>,
    around?: Surroundings,
  ) {
    this.#transport = transport;
    this.#head = head;
    this.#incoming = transport.receive(head);
    this.terms = terms;
    this.session = new SessionState({ id: terms.id, cache: terms.cache, token: this.#incoming.token }, around);
    byRequest.set(request, this);
  }

  /** What the headers must wait for, if anything. Never rejects. */
  beforeHeaders(): Promise<void> | undefined {
    const { session } = this;
    if (!session.changed) return undefined;
    if (nowMs() - this.#startedAtMs > SLOW_REQUEST_MS) session.forgetPositions();
    if (session.unsaved) return session.save();
    return session.unlocated ? withDeadline(session.locate(), MAX_LOCATE_WAIT_MS, ignore) : undefined;
  }

  /**
   * Returns the function that puts the token on a response. A request that changed nothing sends none, not even to
   * remove a spent one: it cannot know what the client has been given since.
   */
  stamp(): ((response: ResponseHead) => void) | undefined {
    if (!this.session.changed) return undefined;
    const lifetimeMs = this.#transport.lifetimeMs(this.neededLifetimeMs);
    const marks = this.#withSiblings(this.#liveMarks(lifetimeMs));
    if (formatToken(marks) === this.#incoming.token) return undefined;
    return (response) => this.#transport.send(marks, lifetimeMs, this.#head, this.#incoming.hadCookie, response);
  }

  /** From here on only an id can carry a write to the client's next request. */
  afterHeaders(): void {
    this.#headersSent = true;
    if (this.terms.id === undefined) this.session.tokenSent();
  }

  /** What the end of the response must wait for, if anything. Never rejects. */
  beforeEnd(): Promise<void> | undefined {
    return this.session.unsaved ? this.session.save() : undefined;
  }

  /** Nothing more reaches the client, which may come back for what its request wrote or will write. */
  afterEnd(): void {
    void this.beforeEnd();
    if (this.#headersSent || this.terms.id !== undefined) this.session.tokenSent();
    else this.session.tokenLost();
  }

  /** Nothing more reaches the client, and the handler is done. */
  end(): void {
    this.afterEnd();
    this.session.end();
  }

  /** Nothing here can tell that the mark of a database that the request never met is spent, so its age has to. */
  #liveMarks(lifetimeMs: number): Marks {
    const marks = this.session.marks(true);
    if (marks.size === 0) return marks;
    const epochMs = Date.now();
    const met = this.session.databaseKeys;
    return new Map(
      [...marks].filter(([key, mark]) => met.includes(key) || Math.abs(epochMs - mark.writtenAtEpochMs) <= lifetimeMs),
    );
  }

  /** In Next.js one request can have several sessions, and each finds the cookie that the others have set. */
  #withSiblings(marks: Marks): Marks {
    const { token } = this.#transport.receive(this.#head);
    if (token === this.#incoming.token) return marks;
    const merged = new Map(parseToken(token));
    for (const [key, mark] of marks) {
      const other = merged.get(key);
      merged.set(key, other ? mergeMarks(other, mark) : mark);
    }
    return merged;
  }
}
