import { ignore, withDeadline } from '../../base/deadlines.js';
import { invalidArgument } from '../../database/arguments.js';
import type { Session, SessionOptions } from '../../session/session.js';
import { SessionState } from '../../session/session-state.js';
import { formatToken, type Marks } from '../../session/token.js';
import type { IncomingToken, RequestHead, ResponseHead, TokenTransport } from './token-transport.js';

/** A token without a position is as safe, so a slow primary is not worth a slow response. */
const MAX_LOCATE_WAIT_MS = 500;

const exchanges = new WeakMap<object, RequestSession>();

/** Takes the framework's request, or anything that has it as `raw`. */
export function exchangeOf(request: object): RequestSession | undefined {
  return exchanges.get(request) ?? exchanges.get((request as { raw?: object } | undefined)?.raw as object);
}

/** The session of a request that has passed `middleware`, `fastifyPlugin` or `wrapFetch`. */
export function sessionOf(request: object): Session {
  const requestSession = exchangeOf(request);
  if (requestSession) return requestSession.session;
  throw invalidArgument('This request has no session: it has not passed middleware, fastifyPlugin or wrapFetch');
}

/** One request and its response: the session, and the token that came in and may have to go out. */
export class RequestSession {
  readonly session: SessionState;
  /** The options that shaped the session. A further middleware for the same request must agree with them. */
  readonly terms: Readonly<Record<string, unknown>>;
  /** Runs its argument in the scopes of the request. */
  resume: <R>(body: () => R) => R = (body) => body();
  /** The longest that any of its databases asks for. */
  neededLifetimeMs = 0;
  readonly #transport: TokenTransport;
  readonly #head: RequestHead;
  readonly #delivery: IncomingToken;

  constructor(request: object, head: RequestHead, transport: TokenTransport, terms: Omit<SessionOptions, 'token'>) {
    this.#transport = transport;
    this.#head = head;
    this.#delivery = transport.receive(head);
    this.terms = terms;
    this.session = new SessionState({ id: terms.id, cache: terms.cache, token: this.#delivery.token });
    exchanges.set(request, this);
  }

  /** What the headers must wait for, if anything. Never rejects. */
  beforeHeaders(): Promise<void> | undefined {
    const { session } = this;
    if (session.unsaved) return session.save();
    return session.unlocated ? withDeadline(session.locate(), MAX_LOCATE_WAIT_MS, ignore) : undefined;
  }

  /** What the end of the response must wait for, if anything. Never rejects. */
  beforeEnd(): Promise<void> | undefined {
    return this.session.unsaved ? this.session.save() : undefined;
  }

  /** Returns the function that puts the token on a response, unless the client has it already. */
  stamp(): ((response: ResponseHead) => void) | undefined {
    const lifetimeMs = this.#transport.lifetimeMs(this.neededLifetimeMs);
    const marks = this.#liveMarks(lifetimeMs);
    if (formatToken(marks) === this.#delivery.token) return undefined;
    return (response) => this.#transport.send(marks, lifetimeMs, this.#head, this.#delivery.hadCookie, response);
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
}
