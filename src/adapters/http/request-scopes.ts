import { isDeepStrictEqual } from 'node:util';
import { captureScopes, ScopeSlot } from '../../base/async-context.js';
import { processWide } from '../../base/process-wide.js';
import { invalidArgument } from '../../database/arguments.js';
import {
  isLeftOver,
  NO_SCOPE,
  primaryScope,
  replicaScope,
  type Scope,
  sessionScope,
  toKey,
  withoutLeftOvers,
} from '../../database/scope.js';
import type { Surroundings } from '../../session/session-state.js';
import { matchesPath } from './paths.js';
import { type HttpSettings, readHttpOptions } from './read-options.js';
import { RequestSession, type Resume } from './request-session.js';
import { type ServedDatabase, toServedDatabases } from './served-databases.js';
import { type RequestHead, TokenTransport } from './token-transport.js';

/** The request in whose scopes the code runs. */
export const runningRequest: ScopeSlot<RequestSession> = processWide('runningRequest', () => new ScopeSlot());

/** What the adapters share: it makes a request a session, in the scopes that the options ask for. */
export class RequestScopes<Request> {
  readonly #databases: readonly ServedDatabase[];
  readonly #settings: HttpSettings<Request>;
  readonly #transport: TokenTransport;
  readonly #lifetimeMs: number;
  readonly #nests: boolean;

  /**
   * Where a request begins, the scopes around are those of a socket or of whoever started the server, and are dropped.
   * With `nests` it is entered from the request's own code, whose scopes it keeps as `db.session` does.
   */
  constructor(databases: unknown, options: unknown, { nests = false }: { nests?: boolean } = {}) {
    this.#databases = toServedDatabases(databases);
    this.#settings = readHttpOptions(
      options,
      this.#databases.some(({ shards }) => shards),
    );
    this.#transport = new TokenTransport(this.#settings);
    this.#lifetimeMs = Math.max(...this.#databases.map(({ lifetimeMs }) => lifetimeMs));
    this.#nests = nests;
  }

  /** Whether the code runs in a request that is still going on, with a session for each of these databases. */
  get entered(): boolean {
    return (
      runningRequest.current?.session.ended === false && this.#databases.every(({ scopes }) => scopes.current?.session)
    );
  }

  /** Gives the session that an earlier middleware has `begun`, or else a new one for `raw`. */
  async open(
    request: Request,
    raw: object,
    head: RequestHead,
    begun: RequestSession | undefined,
  ): Promise<RequestSession> {
    const { cookie, header, secret, cache } = this.#settings;
    const askId = this.#settings.id;
    const id = askId && toKey(await this.#outsideOthers(() => Promise.resolve(askId(request)), begun));
    const terms = { cookie, header, secret, cache: cache ?? undefined, id: id || undefined };
    if (begun) checkAgrees(terms, begun);
    const requestSession = begun ?? new RequestSession(raw, head, this.#transport, terms, this.#surroundings());
    requestSession.neededLifetimeMs = Math.max(requestSession.neededLifetimeMs, this.#lifetimeMs);
    return requestSession;
  }

  /** Sets `requestSession.resume`. The options' functions run in the session, so that a look-up sees the client's writes. */
  async route(request: Request, head: RequestHead, requestSession: RequestSession): Promise<void> {
    this.#enter(requestSession, (scope) => scope, undefined, false);
    const [target, key, shard] = await requestSession.resume(
      async () =>
        [
          await this.#targetOf(request, head),
          toKey(await this.#settings.key?.(request)),
          await this.#settings.shard?.(request),
        ] as const,
    );
    const narrow = (outer: Scope): Scope => {
      const scope = sessionScope(outer, requestSession.session, key);
      if (target === 'primary') return primaryScope(scope);
      return target === 'replica' ? replicaScope(scope, { preventWrites: true }) : scope;
    };
    this.#enter(requestSession, narrow, shard ?? undefined, target === 'replica');
    requestSession.resume(() => {
      for (const database of this.#databases) for (const host of database.hosts()) requestSession.session.part(host);
    });
  }

  async #targetOf(request: Request, { method, target }: RequestHead): Promise<'primary' | 'replica' | undefined> {
    const { mode, isReadRequest, primaryPaths, usePrimary } = this.#settings;
    if ((primaryPaths && matchesPath(primaryPaths, target)) || (await usePrimary?.(request))) return 'primary';
    if (mode !== 'method' && !isReadRequest) return undefined;
    return ((await isReadRequest?.(request)) ?? (method === 'GET' || method === 'HEAD')) ? 'replica' : 'primary';
  }

  /** For what runs before the request has its session. */
  #outsideOthers<R>(body: () => R, begun: RequestSession | undefined): R {
    if (begun) return begun.resume(body);
    if (this.#nests) return body();
    return this.#databases.reduce(
      (inner, { scopes }) =>
        () =>
          scopes.run(NO_SCOPE, inner),
      body,
    )();
  }

  #surroundings(): Surroundings | undefined {
    const outer = this.#nests && this.#databases.map(({ scopes }) => scopes.current).find((scope) => scope?.session);
    return outer ? { session: outer.session, writesOnly: isLeftOver(outer) } : undefined;
  }

  #enter(
    requestSession: RequestSession,
    narrow: (scope: Scope) => Scope,
    shard: unknown,
    preventsWrites: boolean,
  ): void {
    const { session } = requestSession;
    const enterFrom = (start: Resume, change: (scope: Scope) => Scope): Resume => {
      let resume: Resume = start(() => runningRequest.run(requestSession, captureScopes));
      for (const { scopes, shards } of this.#databases) {
        resume = resume(() => {
          const outer = scopes.current ?? NO_SCOPE;
          const isOwn = outer.session === session;
          const kept = !this.#nests ? NO_SCOPE : isLeftOver(outer) ? withoutLeftOvers(outer) : outer;
          const scope = change(isOwn ? outer : sessionScope(kept, session, undefined));
          if (!shards) return scopes.run(scope, captureScopes);
          const inherited = isOwn || (kept === outer && this.#nests) ? shards.choice.current : undefined;
          const id = shard === undefined ? inherited : shards.checkId(shard);
          return scopes.run(scope, () => shards.choice.run(id, captureScopes));
        });
      }
      return resume;
    };
    const { resume, resumeToEnd } = requestSession;
    requestSession.resume = enterFrom(resume, narrow);
    requestSession.resumeToEnd =
      preventsWrites || resumeToEnd !== resume
        ? enterFrom(resumeToEnd, (scope) => ({ ...narrow(scope), preventWrites: false }))
        : requestSession.resume;
  }
}

function checkAgrees(terms: object, begun: RequestSession): void {
  for (const [name, value] of Object.entries(terms)) {
    if (value === undefined || value === null || isDeepStrictEqual(value, begun.terms[name])) continue;
    throw invalidArgument(
      `A request has one session, and an earlier middleware began it with another "${name}". Give that option to the first one`,
    );
  }
}
